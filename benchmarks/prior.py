"""The object prior beside Segment Anything alone.

`python -m benchmarks.prior` times a stroke, in about a minute; with `accuracy` it measures that
instead, in about ten.
"""

import sys

import numpy as np
from scipy import ndimage

import segapp
from benchmarks import datasets
from benchmarks.accuracy import GOAL, Method, cell, dabs_needed, measure, ours
from benchmarks.report import print_table, timed
from benchmarks.scores import boundary_iou
from benchmarks.users import dab
from segapp._segment.image.cache import Prepared
from segapp._segment.image.resample import Rect, resized
from segapp._segment.terms.sam import embeddings
from segapp._segment.terms.sam.encoder import encode
from segapp._segment.terms.sam.model import Prompt
from segapp._segment.terms.sam.strokes import spread
from segapp._segment.warmup import warm_up

# Object and background points of each prompt.
POINTS = ((1, 0), (3, 0), (5, 0), (3, 3), (6, 6))


def sam_alone(case: datasets.Case, seeds: np.ndarray | None, last: np.ndarray | None) -> np.ndarray:
    """Of three masks for each of five prompts, the one that agrees best with all the strokes.

    Every correction is a further point in each prompt.
    """
    shape = case.truth.shape
    model, image = embeddings.embedded(Prepared(case.image), "sam", Rect.whole(shape), lambda: None)

    def masks(prompt: Prompt) -> list[tuple[np.ndarray, float]]:
        answer = model.decode(image, prompt)
        logits = resized(answer.logits([1, 2, 3], exact=True), shape)
        return list(zip(logits, answer.quality[1:], strict=True))

    if seeds is None:
        boxed = masks(Prompt(box=np.reshape(case.box, (2, 2)) / shape[::-1]))
        return 2 - (max(boxed, key=lambda mask: mask[1])[0] > 0)

    def picks(mask: np.ndarray, count: int) -> np.ndarray:
        pixels = np.argwhere(mask)[:, ::-1] + 0.5
        return spread(pixels[:: len(pixels) // 300 + 1], count) / shape[::-1]

    def points(label: np.ndarray, count: int) -> np.ndarray:
        dabs, found = ndimage.label(label & (seeds != case.seeds))
        first = picks(label & (seeds == case.seeds), count)[:count]
        return np.concatenate([first, *(picks(dabs == n + 1, 1) for n in range(found))])

    def best(label: int) -> np.ndarray:
        wanted, unwanted = seeds == label, (seeds > 0) & (seeds != label)
        prompts = [Prompt(points(wanted, i), points(unwanted, j)) for i, j in POINTS]
        return max(
            (mask for prompt in prompts for mask in masks(prompt)),
            key=lambda m: (m[0][wanted] > 0).mean() - (m[0][unwanted] > 0).mean() + 0.01 * m[1],
        )[0]

    if case.box is not None:
        return 2 - (best(1) > 0)
    return np.argmax([best(label) for label in range(1, seeds.max() + 1)], axis=0) + 1


def row(name: str, method: Method) -> list[str]:
    sparse, graz = datasets.grabcut(), datasets.graz()
    scores, found = measure(method, False, sparse)
    pairs = list(zip(sparse, found, strict=True))
    return [
        name,
        cell(scores, sparse),
        cell(np.array([boundary_iou(f == 1, case.truth) for case, f in pairs]), sparse),
        cell(measure(method, True, sparse)[0], sparse),
        cell(measure(method, False, graz)[0], graz),
        cell(np.array([dabs_needed(method, case, f) for case, f in pairs]), sparse, 1),
    ]


def accuracy() -> None:
    embeddings.MOST_BYTES = 2**31  # Each photo is encoded once for both methods.
    header = "Sparse strokes, IoU", "Boundary IoU", "Box, IoU", "graz, Dice", f"Dabs to IoU {GOAL}"
    print_table(
        ["Method", *header], [row("With the prior", ours("sam")), row("SAM alone", sam_alone)]
    )


def stroke_times(case: datasets.Case, prior: str | None) -> list[float]:
    options = {"background": 2, "prior": prior}
    whole = timed(lambda: segapp.segment(case.image, case.seeds, **options), 3)[1]
    plain = segapp.segment(case.image, case.seeds, background=2)
    pixels, label = dab(2 - plain.labels, case.truth)
    more = np.where(pixels, np.uint8(label), case.seeds)
    return [whole, timed(lambda: segapp.segment(case.image, more, previous=plain, **options), 3)[1]]


def speed() -> None:
    warm_up()
    cases = datasets.grabcut()[::7]
    encoding = np.median(
        [timed(lambda case=case: encode(Prepared(case.image)))[1] for case in cases]
    )
    with_prior, without = (np.array([stroke_times(c, p) for c in cases]).T for p in ("sam", None))
    rows = [
        [work, *(f"{1000 * np.median(t):.0f} ms" for t in (a, b)), f"{np.median(a / b):.1f}×"]
        for work, a, b in zip(
            ("A solve from strokes", "A correction"), with_prior, without, strict=True
        )
    ]
    print_table(["Work", "With the prior", "Without", "Median ratio"], rows)
    print(f"Encoding an image takes {encoding:.1f} s.")


if __name__ == "__main__":
    accuracy() if "accuracy" in sys.argv[1:] else speed()
