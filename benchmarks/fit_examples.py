"""The cases that `benchmarks.fit` learns from, as regions with their truth."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from unittest import mock

import numpy as np
from PIL import Image

from benchmarks import datasets, users
from benchmarks.datasets import Case
from benchmarks.scores import held_out, iou
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.domain import Domain
from segapp._segment.image.resample import Rect, nearest
from segapp._segment.job import start_job
from segapp._segment.pipeline import run
from segapp._segment.request import Request
from segapp._segment.solve.postprocess import touched_pieces
from segapp._segment.terms import correction, scribbles
from segapp._segment.terms.box import FromBox, around_box
from segapp._segment.terms.objects import from_strokes
from segapp._segment.terms.regions import Estimate, graph_of


@dataclass
class Example:
    source: str  # The data set
    marks: str  # How it is marked
    estimate: Estimate
    truth: np.ndarray  # (K, N): each label's pixels in each region
    importance: float = 1.0

    @property
    def scored(self) -> np.ndarray:
        """Each label's share of the score. A background has none."""
        scored = self.truth.any(axis=1).astype(float)
        scored[0] *= self.estimate.name == "no background"
        return scored / max(scored.sum(), 1)

    def score(self) -> float:
        """The mean IoU of whole regions, or what a correction adds to it."""
        labels = self.estimate.belief.argmax(axis=0)
        if self.estimate.name == "correction":
            return (self.truth[1] - self.truth[0]) @ labels
        table = np.stack([self.truth[:, labels == k].sum(1) for k in range(len(self.truth))])
        both = np.diag(table)
        return self.scored @ (both / np.maximum(table.sum(0) + table.sum(1) - both, 1))


@cache
def cases_of(source: str) -> list[Case]:
    """A data set's cases. A third is held out of each set that the manual reports in brackets."""
    if source == "coco":
        return datasets.coco_objects()
    if source in ("pedestrians", "nuts"):
        return datasets.folder_objects(source)[:: 4 if source == "nuts" else 1]
    cases = datasets.grabcut("dense") if source == "dense" else getattr(datasets, source)()
    return [case for case, held in zip(cases, held_out(cases), strict=True) if not held]


def by_region(crop: Domain, planes: np.ndarray, count: int) -> np.ndarray:
    """(K, N) pixel counts. `planes` holds plane + 1, and 0 where nothing is scored."""
    regions = crop.regions
    planes = nearest(planes[crop.rect.slices], regions.index.shape)
    slots = (planes.astype(int) * regions.count + regions.index).ravel()
    return np.bincount(slots, minlength=(count + 1) * regions.count).reshape(count + 1, -1)[1:]


def _planes(case: Case) -> np.ndarray:
    return case.truth if case.box is None else np.array([0, 2, 1])[case.truth]


def _large(cases: list[Case]) -> list[Case]:
    return [case for case in cases if np.count_nonzero(case.truth == 1) > 2500]


def _framed(case: Case, rng: np.random.Generator) -> Case:
    """The part of the photo that someone would have taken of that object."""
    tight = Rect.around(case.truth == 1)
    slack = rng.uniform(0.1, 0.7, 4) * max(tight.shape) * [-1, -1, 1, 1]
    frame = Rect(*(tight + slack).astype(int).tolist()).grown(0, case.truth.shape).slices
    image, truth = case.image[frame].copy(), case.truth[frame].copy()
    return Case(case.name, image, 0 * truth, truth, Rect.around(truth == 1))


def _shrunk(case: Case, factor: int) -> Case:
    image = np.array(Image.fromarray(case.image).reduce(factor))
    inside = np.array(Image.fromarray(255 * (case.truth == 1).view(np.uint8)).reduce(factor)) > 127
    truth = 2 - inside.view(np.uint8)
    return Case(case.name, image, 0 * truth, truth, Rect.around(inside))


def _first_click(case: Case) -> np.ndarray:
    seeds = np.zeros_like(case.truth)
    seeds[users.click(seeds > 0, case.truth)[:2]] = 1
    return seeds


def stroke_examples() -> Iterator[Example]:
    """People's strokes, simulated ones, and first marks that have no background beside them."""
    rng = np.random.default_rng(0)

    def examples(source: str, case: Case, ways: dict) -> Iterator[Example]:
        image = ImageCache(case.image)
        for marks, (seeds, importance) in ways.items():
            job = start_job(image, Request(seeds, case.box and 2), None, None)
            crop, extent = image.whole, Rect.around(case.truth == 1)
            if case.box and marks != "click" and extent.area < 0.03 * seeds.size:
                crop = image.crop(extent.grown(0.8 * max(extent.shape), image.shape))
            truth = by_region(crop, _planes(case), job.marks.count)
            # Stricter than in use, so that the fit trusts the border that the background claims.
            with mock.patch.object(scribbles, "BORDER_SHARE", 0.2):
                estimate = from_strokes(job, crop)
            yield Example(source, marks, estimate, truth, importance)

    for case, dense in zip(cases_of("grabcut"), cases_of("dense"), strict=True):
        ways = {"sparse": (case.seeds, 4), "dense": (dense.seeds, 2)}
        ways |= {"stroke": (case.seeds * (case.seeds == 1), 2), "click": (_first_click(case), 1)}
        ways |= {"sketch": (users.sketch(case.image, case.truth, rng), 1)}
        yield from examples("grabcut", case, ways)
    for case in cases_of("graz"):
        yield from examples("graz", case, {"people's": (case.seeds, 1)})
    for source in ("clutter", "coco", "pedestrians", "nuts"):
        cases = cases_of(source) if source == "clutter" else _large(cases_of(source))
        importance = 1 if source == "clutter" else 0.5
        for number, case in enumerate(cases):
            if source == "clutter" or number % 2:
                seeds = users.sketch(case.image, case.truth, rng)
                ways = {"sketch": (seeds, importance)}
                if number % 2:
                    ways["click"] = _first_click(case), importance
                yield from examples(source, case, ways)
            if source == "clutter" or not number % 2:
                case = _framed(case, rng)
                seeds = users.sketch(case.image, case.truth, rng)
                ways = {"sketch, framed": (seeds, importance)}
                if number % 4 == 0:
                    ways["stroke"] = seeds * (seeds == 1), importance
                yield from examples(source, case, ways)


def box_examples() -> Iterator[Example]:
    """The given boxes, tight ones, looser ones as people draw them, and small copies."""
    rng = np.random.default_rng(0)

    def example(source: str, marks: str, case: Case, slack: float | None, importance: float):
        box = Rect(*case.box)
        if slack is not None:
            box = Rect.around(case.truth == 1)
            margins = rng.uniform(0, slack, 4) * np.sqrt(box.area) * [-1, -1, 1, 1]
            box = Rect(*np.rint(box + margins).astype(int).tolist()).grown(0, case.truth.shape)
        image = ImageCache(case.image)
        crop = image.crop(around_box(box, image.shape))
        graph, coarse = graph_of(start_job(image, Request(box=box), None, None), crop)
        estimate = FromBox(graph, coarse.box, coarse.strokes)
        return Example(source, marks, estimate, by_region(crop, _planes(case), 2), importance)

    for source, importance in (("grabcut", 3), ("clutter", 1)):
        for number, case in enumerate(cases_of(source)):
            yield example(source, "given", case, None, importance)
            if source == "grabcut" or number % 2:
                yield example(source, "loose", case, 0.15, importance / 2)
            small = _shrunk(case, max(2, int(Rect(*case.box).area ** 0.5 / rng.uniform(8, 40))))
            if small.box is not None:
                yield example(source, "small", small, 0.25 if number % 2 else 0, 0.5)
    for source in ("coco", "pedestrians", "nuts"):
        for case in cases_of(source)[:: 2 if source == "pedestrians" else 1]:
            yield example(source, "tight", case, 0, 0.6)


def correction_examples(seed: int) -> Iterator[Example]:
    """Every mark of simulated users, who correct half of the cases with the present weights."""
    rng = np.random.default_rng(seed)

    def sketched(case: Case) -> Case:
        return replace(case, seeds=users.sketch(case.image, case.truth, rng))

    for number, case in list(enumerate(cases_of("clutter")))[seed % 2 :: 2]:
        yield from _corrections(
            "clutter", "clicks", replace(case, seeds=_first_click(case)), 7, rng
        )
        yield from _corrections("clutter", "lines", sketched(_framed(case, rng)), 3, rng)
        way = "in turn" if number % 4 < 2 else "any, in a box"
        yield from _corrections("clutter", way, sketched(case) if number % 4 < 2 else case, 3, rng)
    for source in ("coco", "pedestrians"):
        for number, case in enumerate(_large(cases_of(source))[seed % 2 :: 2]):
            way = "lines" if number % 3 else "any"
            yield from _corrections(source, way, sketched(_framed(case, rng)), 2, rng)
    for case in cases_of("grabcut"):
        yield from _corrections("grabcut", "any" if seed % 2 else "dabs", case, 4, rng)
        yield from _corrections("grabcut", "in turn", sketched(case) if seed % 2 else case, 5, rng)
    for case in cases_of("graz")[seed % 4 :: 4]:
        yield from _corrections("graz", "any", case, 3, rng)


def _corrections(
    source: str, way: str, case: Case, count: int, rng: np.random.Generator
) -> list[Example]:
    """The examples that one user's next `count` marks give."""
    background, found = case.box and 2, []
    image, box = ImageCache(case.image), case.box if way.endswith("box") else None

    def recorded(job, mark, crop, afresh):
        estimate = from_mark(job, mark, crop, afresh)
        truth = _stakes(job.marks.mask, _planes(case), mark, crop, bool(background))
        found.append(Example(source, way, estimate, truth))
        return estimate

    from_mark, turns = correction.FromMark, users.in_turn(case.seeds)
    seeds, last = next(turns) if way == "in turn" else case.seeds.copy(), None
    with mock.patch.object(correction, "FromMark", recorded):
        for _ in range(count + 1):
            last = run(image, Request(seeds, background, box, previous=last))
            labels = 2 - last.labels if background else last.labels
            if way == "in turn":
                if (seeds := next(turns, None)) is None:
                    break
            elif background and iou(labels == 1, case.truth) >= (0.92 if way == "clicks" else 0.97):
                break
            elif way == "clicks":
                row, column, label = users.click(labels == 1, case.truth)
                seeds[row, column] = label
            else:
                user = {"lines": users.line_in_error, "dabs": users.dab}.get(way)
                if mark := (user or partial(users.any_mark, rng=rng))(labels, case.truth):
                    seeds[mark[0]] = mark[1]
    return found


def _stakes(
    mask: np.ndarray, truth: np.ndarray, mark: correction.Mark, crop: Domain, background: bool
) -> np.ndarray:
    """(2, N): what giving each region to a mark's label would take from the IoU, and add to it."""
    is_due, is_free = truth == mark.plane + 1, (mask != mark.plane) & (truth > 0)
    marked = np.zeros(mask.shape, bool)
    marked[*mark.pixels] = True
    # Other errors of the label are not this mark's to mend.
    meant = touched_pieces(is_due & is_free, marked)
    counts = by_region(crop, (is_free & ~is_due) + 2 * meant.view(np.uint8), 2)
    plane = 1 if background else mark.plane
    had, wanted = (mask == plane) & (truth > 0), truth == plane + 1
    union = np.count_nonzero(had | wanted)
    score = max(np.count_nonzero(had & wanted) / union, 0.3)
    worth = np.array([[score], [1]] if plane == mark.plane else [[1], [score]])
    return counts * worth * crop.rect.area / crop.regions.index.size / union
