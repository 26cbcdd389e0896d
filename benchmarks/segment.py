"""The speed of `segment()`: beside OpenCV's grabCut, and as images and label counts grow.

It takes about a minute; `large` adds the large images, in about two more.
"""

import json
import subprocess
import sys
import threading
import time
from dataclasses import replace

import numpy as np
import psutil
from PIL import Image

import segapp
from benchmarks import datasets
from benchmarks.report import print_table, timed
from benchmarks.users import dab
from segapp._segment.warmup import warm_up


def first_frame(image: np.ndarray, seeds: np.ndarray, **options: object) -> float:
    start, times = time.perf_counter(), []
    segapp.segment(image, seeds, callback=lambda _: times.append(time.perf_counter()), **options)
    return times[0] - start


def photo_times(case: datasets.Case) -> list[float]:
    from benchmarks.accuracy import grab_cut

    image, seeds = case.image, case.seeds
    first, whole = timed(lambda: segapp.segment(image, seeds, background=2), 2)
    pixels, label = dab(2 - first.labels, case.truth)
    more = np.where(pixels, np.uint8(label), seeds)
    return [
        timed(lambda: grab_cut(case, seeds))[1],
        whole,
        min(first_frame(image, seeds, background=2) for _ in range(2)),
        timed(lambda: segapp.segment(image, more, background=2, previous=first), 2)[1],
    ]


def enlarged(case: datasets.Case, pixels: float) -> tuple[np.ndarray, np.ndarray]:
    """A photo and its strokes at about this many pixels, with sensor-like noise."""
    scale = np.sqrt(pixels / case.seeds.size)
    size = [round(side * scale) for side in case.seeds.shape[::-1]]
    image = np.array(Image.fromarray(case.image).resize(size, Image.Resampling.BICUBIC))
    rng = np.random.default_rng(0)
    for row in image:
        row[:] = np.clip(row + 3 * rng.standard_normal(row.shape, np.float32) + 0.5, 0, 255)
    return image, np.array(Image.fromarray(case.seeds).resize(size, Image.Resampling.NEAREST))


def scattered(shape: tuple[int, ...], labels: int) -> np.ndarray:
    """A short stroke for each label, on a lattice."""
    seeds = np.zeros(shape, np.uint8)
    columns = int(np.ceil(np.sqrt(2 * labels)))
    rows = -(-labels // columns)
    for label in range(labels):
        y = int((label // columns + 0.5) * shape[0] / rows)
        x = int((label % columns + 0.5) * shape[1] / columns)
        seeds[y : y + shape[0] // 100, x - shape[1] // 40 : x + shape[1] // 40] = label + 1
    return seeds


def large_run(megapixels: float, labels: int) -> list[float]:
    """Seconds, seconds to the first frame, and peak and added bytes, of this process."""
    case = next(case for case in datasets.grabcut() if case.name == "banana2")
    options = {"background": 2} if labels == 2 else {}
    for size in (1, megapixels):  # The first round loads the kernels.
        image, seeds = enlarged(case, size * 1e6)
        seeds = seeds if labels == 2 else scattered(seeds.shape, labels)
        if size != megapixels:
            segapp.segment(image[::2, ::2], seeds[::2, ::2], **options)
            segapp.segment(image, np.minimum(seeds, 3), **options)
    process, done = psutil.Process(), threading.Event()
    used = [process.memory_info().rss]

    def watch_memory() -> None:
        while not done.wait(0.005):
            used.append(process.memory_info().rss)

    threading.Thread(target=watch_memory).start()
    seconds = timed(lambda: segapp.segment(image, seeds, **options))[1]
    done.set()
    return [seconds, first_frame(image, seeds, **options), max(used), max(used) - used[0]]


def in_new_process(megapixels: float, labels: int) -> list[float]:
    command = [sys.executable, "-m", "benchmarks.segment", str(megapixels), str(labels)]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def correction_time(pixels: float) -> float:
    """Of the same dab on the same photo, at this size."""
    case = next(case for case in datasets.grabcut() if case.name == "banana2")
    spot, label = dab(2 - segapp.segment(case.image, case.seeds, background=2).labels, case.truth)
    image, seeds = enlarged(case, pixels)
    more = enlarged(replace(case, seeds=np.where(spot, np.uint8(label), case.seeds)), pixels)[1]
    first = segapp.segment(image, seeds, background=2)
    return timed(lambda: segapp.segment(image, more, background=2, previous=first), 3)[1]


def size_overlap(case: datasets.Case) -> float:
    small = segapp.segment(case.image, case.seeds, background=2).labels
    large = segapp.segment(*enlarged(case, 2.4e6), background=2).labels
    large = np.array(Image.fromarray(large).resize(small.shape[::-1], Image.Resampling.NEAREST))
    return (small & large).sum() / (small | large).sum()


def main() -> None:
    warm_up()
    cases = datasets.grabcut()[::3]
    peer, whole, frame, stroke = np.array([photo_times(case) for case in cases]).T

    small, large = (np.array([correction_time(pixels)]) for pixels in (3e5, 24e6))

    def row(work: str, ours: np.ndarray, name: str, theirs: np.ndarray) -> list[str]:
        times = (f"{1000 * np.median(t):.0f} ms" for t in (ours, theirs))
        return [work, next(times), f"{name}, {next(times)}", f"{np.median(ours / theirs):.2f}×"]

    print_table(
        ["Work", "Median time", "Beside", "Median ratio"],
        [
            row("`segment()`", whole, "grabCut", peer),
            row("Its first frame", frame, "grabCut", peer),
            row("One more stroke", stroke, "the first solve", whole),
            row("A correction at 24 MP", large, "one at 0.3 MP", small),
        ],
    )
    if "large" not in sys.argv[1:]:
        return
    rows = []
    for megapixels, labels in ((2.4, 2), (24, 2), (2.4, 8), (24, 8), (2.4, 4), (2.4, 32)):
        seconds, first, peak, added = in_new_process(megapixels, labels)
        memory = (f"{size / 1e9:.2f} GB" for size in (peak, added))
        rows.append([f"{megapixels} MP", labels, f"{seconds:.2f} s", f"{first:.2f} s", *memory])
    print_table(
        ["Image", "Labels", "Time", "First frame", "Peak memory", "Of it, the call's"], rows
    )
    overlaps = np.array([size_overlap(case) for case in datasets.grabcut()])
    print(
        f"IoU between a photo's mask and that of its 2.4 MP enlargement: median "
        f"{np.median(overlaps):.3f}, at least 0.95 on {(overlaps >= 0.95).sum()} of "
        f"{len(overlaps)}, and {overlaps.min():.2f} at worst."
    )


if __name__ == "__main__":
    if len(sys.argv) == 3:
        print(json.dumps(large_run(float(sys.argv[1]), int(sys.argv[2]))))
    else:
        main()
