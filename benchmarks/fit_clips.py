"""Searches for the `WEIGHTS` of `terms/previous_frame.py` on two thirds of the clips.

Each frame's mask is the next one's input, so the score is that of whole clips: weights from a
regression on single frames let the mask drift. A change must gain clearly to be kept.
"""

import numpy as np

import segapp
from benchmarks.clips import Clip, clips
from benchmarks.scores import iou
from segapp._segment.terms.previous_frame import WEIGHTS

FACTOR, LEAST_GAIN = 1.5, 0.01


def score(fitted_on: list[Clip]) -> float:
    """Forwards, and backwards at twice the speed."""
    scores = []
    for clip in fitted_on:
        for step in (1, -2):
            frames, truth = clip.frames[::step], clip.truth[::step]
            pairs = list(zip(segapp.track(frames, truth[0] == 1), truth, strict=True))[1:]
            scores.append(np.mean([iou(result.labels > 0, wanted) for result, wanted in pairs]))
    return float(np.mean(scores))


def main() -> None:
    fitted_on = [clip for clip in clips() if not clip.held_out]
    best = score(fitted_on)
    print(f"As they are: {best:.3f}", flush=True)
    for name in WEIGHTS:
        for factor in (FACTOR, 1 / FACTOR):
            kept, WEIGHTS[name] = WEIGHTS[name], round(WEIGHTS[name] * factor, 2)
            print(f"{name} = {WEIGHTS[name]}: {(tried := score(fitted_on)):.3f}", flush=True)
            if tried >= best + LEAST_GAIN:
                best = tried
                break
            WEIGHTS[name] = kept
    print("WEIGHTS =", WEIGHTS)


if __name__ == "__main__":
    main()
