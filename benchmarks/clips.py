"""Carries each clip's first mask through its frames.

Name `sam` to add the object model, `memory` for one long clip, or `ends` to mark both ends.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle, islice, pairwise

import numpy as np
import psutil
from PIL import Image
from scipy import ndimage

import segapp
from benchmarks.datasets import data_folder
from benchmarks.report import print_table, timed
from benchmarks.scores import iou


@dataclass
class Clip:
    """In the truth, 1 is the object and 2 the rest."""

    name: str
    frames: list[np.ndarray]
    truth: list[np.ndarray]
    held_out: bool


def clips() -> Iterator[Clip]:
    for number, folder in enumerate(sorted(data_folder("clips").iterdir())):
        frames, truth = (
            [np.array(Image.open(path)) for path in sorted((folder / part).iterdir())]
            for part in ("frames", "truth")
        )
        yield Clip(folder.name, frames, truth, number % 3 == 1)


def warped_by_opencv(clip: Clip) -> Iterator[np.ndarray]:
    import cv2

    dis = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    greys = [cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY) for frame in clip.frames]
    mask = (clip.truth[0] == 1).astype(np.float32)
    places = np.dstack(np.indices(mask.shape, np.float32)[::-1])
    for before, after in pairwise(greys):
        mask = cv2.remap(mask, places + dis.calc(after, before, None), None, cv2.INTER_LINEAR)
        yield mask > 0.5


def segment_time(clip: Clip) -> float:
    """Of one `segment()` on the first frame, from a stroke in the object and one round it."""
    inside = clip.truth[0] == 1
    depth, distance = (ndimage.distance_transform_edt(part) for part in (inside, ~inside))
    seeds = (depth > depth.max() * 0.7) + 2 * (abs(distance - 40) < 2)
    return timed(lambda: segapp.segment(clip.frames[0], seeds, background=2), repeats=3)[1]


def memory_over(count: int) -> list[int]:
    """Megabytes in use after a tenth of a long clip, and at its end."""
    clip = next(clips())
    frames = [frame[::6, ::6] for frame in clip.frames]
    endless = (frame.copy() for frame in cycle(frames + frames[-2:0:-1]))
    results = islice(segapp.track(endless, clip.truth[0][::6, ::6] == 1), count)
    used = [psutil.Process().memory_info().rss >> 20 for _ in results]
    return [used[count // 10], used[-1]]


def both_ends() -> None:
    """The mean IoU between two marked frames: from the nearer alone, and from both."""
    rows = []
    for clip in clips():
        first, last, truths = clip.truth[0] == 1, clip.truth[-1] == 1, clip.truth[1:-1]
        half = len(clip.frames) // 2
        backwards = list(segapp.track(clip.frames[: half - 1 : -1], last))
        nearer = [*segapp.track(clip.frames[:half], first), *backwards[::-1]]
        both = list(segapp.track(clip.frames, {0: first, len(clip.frames) - 1: last}))
        rows.append(
            [
                np.mean([iou(r.labels > 0, t) for r, t in zip(found[1:-1], truths, strict=True)])
                for found in (nearer, both)
            ]
        )
    print("From the nearer end: {:.3f}. From both: {:.3f}.".format(*np.mean(rows, axis=0)))


def main(prior: str | None) -> None:
    if prior:
        from benchmarks.embeddings import keep_on_disk

        keep_on_disk()
    rows, held, flags = [], [], []
    for clip in clips():
        first = clip.truth[0] == 1
        list(segapp.track(clip.frames[:2], first))
        results, seconds = timed(
            lambda c=clip, m=first: list(segapp.track(c.frames, m, prior=prior))
        )
        ours = [iou(r.labels > 0, t) for r, t in zip(results[1:], clip.truth[1:], strict=True)]
        peer = [iou(m, t) for m, t in zip(warped_by_opencv(clip), clip.truth[1:], strict=True)]
        flags += [(score < 0.5, bool(r.lost)) for score, r in zip(ours, results[1:], strict=True)]
        ratio = seconds / len(ours) / segment_time(clip)
        rows.append([clip.name + "*" * clip.held_out, np.mean(ours), np.mean(peer), ratio])
        held.append(clip.held_out)
    scores = np.array([row[1:] for row in rows])
    rows += [["**Mean**", *scores.mean(axis=0)], ["**Held out** (*)", *scores[held].mean(axis=0)]]
    print_table(
        ["Clip", "segapp, IoU", "Optical flow, IoU", "A frame, beside `segment()`"],
        [[name, f"{a:.3f}", f"{b:.3f}", f"{ratio:.1f}×"] for name, a, b, ratio in rows],
    )
    bad, flagged = np.array(flags).T
    print(f"Flagged: {flagged[bad].sum()} of {bad.sum()} frames below IoU 0.5, ", end="")
    print(f"and {flagged[~bad].sum()} of the {(~bad).sum()} others.")


if __name__ == "__main__":
    if sys.argv[1:] == ["memory"]:
        print("After 300 and 3,000 frames: {} and {} MB".format(*memory_over(3000)))
    elif sys.argv[1:] == ["ends"]:
        both_ends()
    else:
        main(sys.argv[1] if sys.argv[1:] else None)
