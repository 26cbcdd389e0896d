"""The object model beside Segment Anything alone.

`python -m benchmarks.prior` times an encoding and a click against torch, in about a minute. With
`clutter` it counts clicks instead, and with `accuracy` or `scenes` it scores strokes. Those take
some minutes, and 5 s for each image that is not in the folder that SEGAPP_EMBEDDINGS names.
"""

import sys
from collections.abc import Callable

import numpy as np
from scipy import ndimage

import segapp
from benchmarks import datasets
from benchmarks.accuracy import GOAL, Method, cell, dabs_needed, measure, ours, scene_rows, session
from benchmarks.embeddings import keep_on_disk
from benchmarks.report import print_table, timed
from benchmarks.scores import boundary_iou, iou
from benchmarks.users import CLICK_GOAL, click, clicked
from segapp._networks.sam import weights
from segapp._networks.sam.model import SIDE, Prompt
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.resample import Rect, evenly, resized
from segapp._segment.terms.sam import embeddings
from segapp._segment.terms.sam.strokes import spread

# Object and background points of each prompt.
POINTS = ((1, 0), (3, 0), (5, 0), (3, 3), (6, 6))


def embedded(case: datasets.Case) -> tuple:
    whole = Rect.whole(case.truth.shape)
    return embeddings.embedded(ImageCache(case.image), "sam", whole, lambda: None)


def sam_alone(case: datasets.Case, seeds: np.ndarray | None, last: np.ndarray | None) -> np.ndarray:
    """Of three masks for each of five prompts, the one that agrees best with all the strokes.

    Every correction is a further point in each prompt.
    """
    shape = case.truth.shape
    model, image = embedded(case)

    def masks(prompt: Prompt) -> list[tuple[np.ndarray, float]]:
        answer = model.decode(image, prompt)
        logits = resized(answer.logits([1, 2, 3], exact=True), shape)
        return list(zip(logits, answer.quality[1:], strict=True))

    if seeds is None:
        boxed = masks(Prompt(box=np.reshape(case.box, (2, 2)) / shape[::-1]))
        return 2 - (max(boxed, key=lambda mask: mask[1])[0] > 0)

    def picks(mask: np.ndarray, count: int) -> np.ndarray:
        pixels = np.argwhere(mask)[:, ::-1] + 0.5
        return spread(pixels[evenly(np.arange(len(pixels)), 300)], count) / shape[::-1]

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
        ["Method", *header], [row("With the model", ours("sam")), row("SAM alone", sam_alone)]
    )


def scenes() -> None:
    alone = measure(sam_alone, False, datasets.scribbles())[0].mean()
    print_table(["Marks", "Score"], [*scene_rows("sam"), ["SAM alone: IoU", f"{alone:.3f}"]])


def clicks_alone(case: datasets.Case) -> Callable[[np.ndarray], np.ndarray]:
    """It gets every click and its own last logits. Of the first three masks, its favourite."""
    (model, image), last = embedded(case), None

    def answer(seeds: np.ndarray) -> np.ndarray:
        nonlocal last
        points = ((np.argwhere(seeds == label) + 0.5) / seeds.shape for label in (1, 2))
        masks = model.decode(image, Prompt(*(each[:, ::-1] for each in points), mask=last))
        (last,) = masks.logits([1 + masks.quality[1:].argmax() if last is None else 0], exact=True)
        return resized(last[None], seeds.shape)[0] > 0

    return answer


def clutter_scores(case: datasets.Case) -> list[float]:
    """Clicks and the box's IoU with the prior, and then those of the model alone."""
    return [
        score
        for answer, method in (
            (session(case, prior="sam"), ours("sam")),
            (clicks_alone(case), sam_alone),
        )
        for score in (
            len(clicked(answer, case.truth)),
            iou(method(case, None, None) == 1, case.truth),
        )
    ]


def clutter() -> None:
    cases = datasets.clutter()
    scores = np.array([clutter_scores(case) for case in cases]).T.reshape(2, 2, -1)
    rows = [
        [name, cell(clicks, cases, 2), cell(boxed, cases)]
        for name, (clicks, boxed) in zip(("With the model", "SAM alone"), scores, strict=True)
    ]
    print_table(["Method", f"Clicks to IoU {CLICK_GOAL}", "Box, IoU"], rows)


def click_times(case: datasets.Case, decode: Callable) -> list[tuple[float, float]]:
    """Of `segment()` and of transformers' decoder, for each of three clicks."""
    seeds, last, times = np.zeros_like(case.truth), None, []
    for _ in range(3):
        row, column, label = click(seeds > 0 if last is None else last.labels == 1, case.truth)
        seeds[row, column] = label
        last, seconds = timed(
            lambda last=last: segapp.segment(
                case.image, seeds, background=2, previous=last, prior="sam"
            ),
            2,
        )
        times.append((seconds, timed(lambda: decode(seeds), 2)[1]))
    return times


def speed() -> None:
    import torch
    from transformers import Sam2Model

    cases = datasets.clutter()[::16]
    network = Sam2Model.from_pretrained(weights.download()).requires_grad_(False)
    picture = embeddings.picture(ImageCache(cases[0].image), Rect.whole(cases[0].truth.shape))
    model = embedded(cases[0])[0]
    levels, theirs = timed(lambda: network.get_image_embeddings(torch.tensor(picture)[None]))
    encoding = [(timed(lambda: model.encode(picture))[1], theirs)]

    def decode(seeds: np.ndarray) -> None:
        """Its time depends on the number of points alone."""
        points = torch.tensor(np.argwhere(seeds) / seeds.shape * SIDE).float()[None, None]
        network(image_embeddings=levels, input_points=points, multimask_output=False)

    for case in cases:
        embedded(case)
    clicks = [pair for case in cases for pair in click_times(case, decode)]
    rows = []
    for work, pairs in (("Encoding", encoding), ("A click", clicks)):
        times = [f"{1000 * seconds:,.0f} ms" for seconds in np.median(pairs, axis=0)]
        rows.append([work, *times, f"{np.median(np.divide(*np.transpose(pairs))):.2f}×"])
    print_table(["Work", "segapp", "transformers on torch", "Median ratio"], rows)


if __name__ == "__main__":
    keep_on_disk()
    {"accuracy": accuracy, "clutter": clutter, "scenes": scenes, "": speed}["".join(sys.argv[1:])]()
