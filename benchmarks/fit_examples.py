"""The cases that the networks of `benchmarks.fit` learn from, as regions with their truth."""

from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import dataclass
from unittest import mock

import numpy as np
from PIL import Image

from benchmarks import datasets, users
from benchmarks.scores import held_out, iou
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.domain import Domain
from segapp._segment.image.resample import Rect, nearest
from segapp._segment.job import start_job
from segapp._segment.pipeline import run
from segapp._segment.request import Request
from segapp._segment.terms import correction
from segapp._segment.terms.box import FromBox, around_box
from segapp._segment.terms.objects import with_cut_edges
from segapp._segment.terms.regions import Estimate, graph_of
from segapp._segment.terms.scribbles import FromStrokes

# Stricter than in use, so that the network trusts the border that the background claims.
_BORDER_SHARE = 0.2


@dataclass
class Example:
    group: str
    held: bool
    estimate: Estimate
    truth: np.ndarray  # (K, N): each label's pixels in each region
    harm: np.ndarray  # (N,): what getting the region wrong would cost the score
    importance: float = 1.0

    def score(self) -> float:
        """The object's IoU, or with no background the mean Dice, of whole regions."""
        labels = self.estimate.belief.argmax(axis=0)
        table = np.stack([self.truth[:, labels == k].sum(1) for k in range(len(self.truth))])
        both, total = np.diag(table), table.sum(0) + table.sum(1)
        if self.group == "graz":
            return (2 * both / np.maximum(total, 1)).mean()
        return (both / np.maximum(total - both, 1))[1]


def by_region(crop: Domain, planes: np.ndarray, count: int) -> np.ndarray:
    """`planes` holds plane + 1, and 0 where nothing is scored."""
    index = crop.regions.index
    planes = nearest(planes[crop.rect.slices], index.shape)
    slots = planes.astype(int) * crop.regions.count + index
    return np.bincount(slots.ravel(), minlength=(count + 1) * crop.regions.count).reshape(
        count + 1, -1
    )[1:]


def stroke_examples() -> Iterator[Example]:
    rng = np.random.default_rng(0)

    def example(group, held, cache, case, seeds, importance, rect=None):
        job = start_job(cache, Request(seeds, None if group == "graz" else 2), None, None)
        crop = cache.crop(rect) if rect else cache.whole
        graph, marks = graph_of(job, crop)
        strokes = with_cut_edges(marks.strokes, crop.rect, cache.shape)
        estimate = FromStrokes(graph, strokes, marks.count, marks.has_background, _BORDER_SHARE)
        truth = by_region(
            crop, case.truth if group == "graz" else np.array([0, 2, 1])[case.truth], marks.count
        )
        areas = np.maximum(truth.sum(axis=1), 1)
        harm = truth.sum(axis=0) / areas[1]
        if group == "graz":
            harm = (truth / areas[:, None]).sum(axis=0) / 2 + 1.5 * truth.sum(axis=0) / areas.sum()
        return Example(group, held, estimate, truth, harm, importance)

    def first_click(case):
        seeds = np.zeros_like(case.truth)
        seeds[users.click(seeds > 0, case.truth)[:2]] = 1
        return seeds

    sparse = datasets.grabcut()
    for case, dense, held in zip(sparse, datasets.grabcut("dense"), held_out(sparse), strict=True):
        cache = ImageCache(case.image)
        yield example("sparse", held, cache, case, case.seeds, 2)
        yield example("dense", held, cache, case, dense.seeds, 1.5)
        yield example("one stroke", held, cache, case, case.seeds * (case.seeds == 1), 0.5)
        yield example("other strokes", held, cache, case, users.strokes(case.truth, rng, False), 1)
        yield example("one click", held, cache, case, first_click(case), 0.5)
    cases = datasets.graz()
    for case, held in zip(cases, held_out(cases), strict=True):
        yield example("graz", held, ImageCache(case.image), case, case.seeds, 1)
    cases = datasets.clutter()
    for case, held in zip(cases, held_out(cases), strict=True):
        cache, box = ImageCache(case.image), Rect(*case.box)
        near = (
            box.grown(0.6 * max(box.shape), cache.shape)
            if box.area < 0.03 * case.truth.size
            else None
        )
        yield example("clutter, one click", held, cache, case, first_click(case), 0.5)
        yield example(
            "clutter, strokes",
            held,
            cache,
            case,
            users.strokes(case.truth, rng, False),
            0.4,
            near,
        )
        yield example(
            "clutter, clicks", held, cache, case, users.strokes(case.truth, rng, True), 0.3, near
        )


def coco_objects() -> list[datasets.Case]:
    """More objects in clutter, which no score is reported on."""
    from pycocotools.coco import COCO

    folder, cases = datasets.data_folder("coco"), []
    with redirect_stdout(None):
        coco = COCO(next(folder.rglob("*.json")))
    for number, entry in coco.imgs.items():
        image = np.array(Image.open(next(folder.rglob(entry["file_name"]))).convert("RGB"))
        for thing in coco.imgToAnns[number]:
            if thing["area"] > 700 and not thing["iscrowd"]:
                truth = 2 - coco.annToMask(thing)
                box = Rect.around(truth == 1).grown(3, truth.shape)
                cases.append(datasets.Case(f"{number}_{thing['id']}", image, 0 * truth, truth, box))
    return cases


def box_examples() -> Iterator[Example]:
    """The given boxes, looser ones as people draw them, and boxes round objects of graz."""
    rng = np.random.default_rng(0)

    def example(group, case, held, label, box, importance):
        cache = ImageCache(case.image)
        crop = cache.crop(around_box(box, cache.shape))
        graph, marks = graph_of(start_job(cache, Request(box=box), None, None), crop)
        truth = by_region(crop, (case.truth > 0) * (1 + (case.truth == label)), 2)
        return Example(
            group,
            held,
            FromBox(graph, marks.box, marks.strokes),
            truth,
            truth.sum(axis=0) / max(truth[1].sum(), 1),
            importance,
        )

    def loose(mask: np.ndarray, most: float) -> Rect:
        tight = Rect.around(mask)
        slack = rng.uniform(0.01, most, 4) * np.sqrt(tight.area) * [-1, -1, 1, 1]
        return Rect(*(tight + slack).astype(int).tolist()).grown(0, mask.shape)

    for name, cases, importance in (
        ("grabcut", datasets.grabcut(), 1.5),
        ("clutter", datasets.clutter(), 1),
        ("coco", coco_objects(), 0.6),
    ):
        for case, held in zip(cases, held_out(cases), strict=True):
            yield example(name, case, held, 1, Rect(*case.box), importance)
            if name != "coco":
                yield example(
                    f"{name}, loose", case, held, 1, loose(case.truth == 1, 0.12), importance / 2
                )
    cases = datasets.graz()
    for case, held in zip(cases, held_out(cases), strict=True):
        for label in range(1, case.truth.max() + 1):
            mask = case.truth == label
            sides = sum(edge.any() for edge in (mask[2], mask[-3], mask[:, 2], mask[:, -3]))
            if sides <= 1 and mask.sum() > 3000 and mask.sum() > Rect.around(mask).area / 4:
                yield example("graz objects", case, held, label, loose(mask, 0.08), 0.7)


def correction_examples(rng: np.random.Generator, share: int) -> Iterator[Example]:
    """Every mark of simulated users, who correct one in `share` cases with the present networks."""
    for group, cases, marks, goal, varied, step in (
        ("clicks", datasets.clutter(), 10, 0.9, False, 1),
        ("dabs", datasets.grabcut(), 6, 0.97, True, 1),
        ("dabs in clutter", datasets.clutter(), 5, 0.93, True, 4),
        ("dabs on graz", datasets.graz(), 3, 1, True, 4),
    ):
        for case, held in list(zip(cases, held_out(cases), strict=True))[:: step * share]:
            for estimate, truth in _corrected(case, marks, goal, rng if varied else None):
                # What is far from the mark is seldom in doubt.
                far = np.exp(estimate.features()["distance from mark"][0])
                harm = truth.sum(axis=0) / (4 + far**2) + 1e-9
                yield Example(group, held, estimate, truth, harm / harm.sum())


def _corrected(
    case: datasets.Case, marks: int, goal: float, rng: np.random.Generator | None
) -> list[tuple[Estimate, np.ndarray]]:
    background, seen = 2 if case.box else None, []

    class Recorded(correction.FromMark):
        def __init__(self, job, mark, crop):
            super().__init__(job, mark, crop)
            free = (job.marks.mask != mark.plane) & (case.truth > 0)
            is_due = case.truth == (job.marks.ids[mark.plane] or background)
            seen.append((self, by_region(crop, free * (1 + is_due.view(np.uint8)), 2)))

    cache, seeds, last = ImageCache(case.image), case.seeds.copy(), None
    if not seeds.any():
        seeds[users.click(seeds > 0, case.truth)[:2]] = 1
    with mock.patch.object(correction, "FromMark", Recorded):
        for _ in range(marks):
            last = run(cache, Request(seeds, background, previous=last))
            labels = 2 - last.labels if background else last.labels
            if background and iou(labels == 1, case.truth) >= goal:
                break
            if rng is None:
                row, column, label = users.click(labels == 1, case.truth)
                seeds[row, column] = label
            elif mark := users.any_mark(labels, case.truth, rng):
                seeds[mark[0]] = mark[1]
    return seen
