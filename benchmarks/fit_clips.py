"""Prints the `WEIGHTS` of `terms/previous_frame.py`: a logistic regression on two thirds of clips.

The cues come from the tracker's own masks, so that it learns to recover from its mistakes. It
starts afresh from the truth whenever it has lost the object.
"""

import numpy as np
from sklearn.linear_model import LogisticRegression

from benchmarks.clips import Clip, clips
from benchmarks.scores import iou
from segapp._segment.image.colour import ColourSpace
from segapp._segment.image.resample import Rect, nearest
from segapp._segment.terms import previous_frame
from segapp._segment.tracking.tracker import Tracker

SAMPLES_PER_FRAME = 2500
# A cut shortens outlines, which frame after frame would wear thin parts away.
AGAINST_SHRINKING = 0.3


def samples(clip: Clip, random: np.random.Generator) -> list[np.ndarray]:
    space, whole = ColourSpace.of(clip.frames[0]), Rect.whole(clip.truth[0].shape)
    tracker, rows = None, []
    for frame, truth in zip(clip.frames, clip.truth, strict=True):
        if tracker:
            colours = tracker.grid_colours(frame, tracker.rect)
            planes = [
                *previous_frame.cues(tracker.seen, colours),
                previous_frame.colour_odds(tracker.mixtures, colours),
                nearest(truth[tracker.rect.slices], colours.shape[1:]) == 1,
            ]
            rows.append(random.choice(np.reshape(planes, (len(planes), -1)).T, SAMPLES_PER_FRAME))
            found = np.zeros(whole.shape, bool)
            found[tracker.rect.slices] = mask = tracker.find(frame).labels > 0
            tracker.advance(frame, mask)
        if not tracker or iou(found, truth) < 0.5:
            tracker = Tracker(frame, space, whole, truth == 1)
    return rows


def main() -> None:
    random = np.random.default_rng(0)
    table = np.vstack([r for clip in clips() if not clip.held_out for r in samples(clip, random)])
    weights = LogisticRegression(C=0.01, fit_intercept=False).fit(table[:, :-1], table[:, -1]).coef_
    weights[0, -2] += AGAINST_SHRINKING
    print("WEIGHTS =", weights[0].astype(float).round(2).tolist())


if __name__ == "__main__":
    main()
