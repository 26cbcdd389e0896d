"""Fits the weights of the cues and prints them, as `terms/coefficients.py` holds them.

Each round's weights are a multinomial logistic regression of the regions' true labels on the
cues. Held-out photos are scored but never fitted. It takes about a minute.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from benchmarks import datasets
from benchmarks.scores import held_out
from segapp._segment.energy import shares
from segapp._segment.image.cache import Prepared
from segapp._segment.image.resample import Rect, nearest, shrunk_marks
from segapp._segment.terms.box import BoxReading
from segapp._segment.terms.cues import Cues
from segapp._segment.terms.objects import box_rect
from segapp._segment.terms.scribbles import Reading, StrokeReading

_SAMPLES = 400
_RIDGE = 4e-4


@dataclass
class Example:
    group: str
    held: bool
    reading: Reading
    truth: np.ndarray  # (K, N) pixels of each label in each region
    importance: float = 1.0
    costs: np.ndarray | None = None

    def score(self) -> float:
        """IoU of the object, or mean Dice, of whole regions."""
        labels = self.costs.argmin(axis=0)
        table = np.stack([self.truth[:, labels == k].sum(1) for k in range(len(self.truth))])
        both, total = np.diag(table), table.sum(0) + table.sum(1)
        if self.group.startswith("graz"):
            return (2 * both / np.maximum(total, 1)).mean()
        return (both / (total - both))[1]


def _truth_by_region(reading: Reading, truth: np.ndarray) -> np.ndarray:
    regions, count = reading.graph.regions, len(reading.sources)
    slots = truth.astype(int) * regions.count + nearest(regions.index, truth.shape)
    return np.bincount(slots.ravel(), minlength=(count + 1) * regions.count).reshape(count + 1, -1)[
        1:
    ]


def _background_first(case: datasets.Case, background: int) -> tuple[np.ndarray, np.ndarray]:
    swap = np.arange(256, dtype=np.uint8)
    swap[[1, background]] = background, 1
    return swap[case.seeds], swap[case.truth]


def stroke_examples() -> Iterator[Example]:
    for group, cases, importance in (
        ("sparse", datasets.grabcut("sparse"), 1.3),
        ("dense", datasets.grabcut("dense"), 1.0),
        ("graz", datasets.graz(), 0.8),
    ):
        for case, held in zip(cases, held_out(cases), strict=True):
            named = group != "graz"
            seeds, truth = _background_first(case, 2 if named else 1)
            graph = Prepared(case.image).whole.graph
            strokes = shrunk_marks(seeds, graph.regions.index.shape)
            reading = StrokeReading(graph, strokes, int(seeds.max()), named, lambda: None)
            yield Example(group, held, reading, _truth_by_region(reading, truth), importance)


def box_examples() -> Iterator[Example]:
    """The given boxes, looser ones as people draw them, and boxes round objects of graz."""
    rng = np.random.default_rng(0)

    def example(group: str, case: datasets.Case, held: bool, label: int, box: Rect) -> Example:
        crop = Prepared(case.image).crop(box_rect(box, case.truth.shape))
        rect, grid = crop.rect, crop.regions.index.shape
        inner = box.moved(-rect.left, -rect.top).rescaled(rect.shape, grid)
        reading = BoxReading(crop.graph, inner, np.zeros(grid, np.uint8), lambda: None)
        truth = ((case.truth > 0) * (1 + (case.truth == label)))[rect.slices]
        return Example(group, held, reading, _truth_by_region(reading, truth))

    def loose(mask: np.ndarray, most: float) -> Rect:
        tight = Rect.around(mask)
        slack = rng.uniform(0.01, most, 4) * np.sqrt(tight.area) * [-1, -1, 1, 1]
        return Rect(*(tight + slack).astype(int).tolist()).grown(0, mask.shape)

    cases = datasets.grabcut()
    for case, held in zip(cases, held_out(cases), strict=True):
        yield example("box", case, held, 1, Rect(*case.box))
        yield example("loose box", case, held, 1, loose(case.truth == 1, 0.16))
    cases = datasets.graz()
    for case, held in zip(cases, held_out(cases), strict=True):
        for label in range(1, case.truth.max() + 1):
            mask = case.truth == label
            sides = sum(edge.any() for edge in (mask[2], mask[-3], mask[:, 2], mask[:, -3]))
            if sides <= 1 and mask.sum() > 3000 and mask.sum() > Rect.around(mask).area / 4:
                yield example("boxed graz", case, held, label, loose(mask, 0.08))
                break


def logistic_weights(samples: list[tuple[np.ndarray, np.ndarray, float]]) -> np.ndarray:
    """Samples are (cues (F, K, n), true shares (K, n), importance)."""
    groups = []
    for count in {len(truth) for _, truth, _ in samples}:
        alike = [
            (x - x[:, :1], y, np.full(y.shape[1], w)) for x, y, w in samples if len(y) == count
        ]
        groups.append([np.concatenate(part, axis=-1) for part in zip(*alike, strict=True)])
    total = sum(importance.sum() for *_, importance in groups)

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = _RIDGE * weights @ weights / 2, _RIDGE * weights
        for cues, truth, importance in groups:
            belief = shares(np.tensordot(weights, cues, 1))
            value -= (importance * truth * np.log(belief)).sum() / total
            slope = slope + np.tensordot(cues, (truth - belief) * importance, 2) / total
        return value, slope

    return minimize(loss, np.zeros(len(samples[0][0])), jac=True, method="BFGS", tol=1e-4).x


def fit_round(name: str, examples: list[Example], cues_of: Callable[[Example], Cues]) -> None:
    rng = np.random.default_rng(0)
    all_cues, samples = [cues_of(example) for example in examples], []
    for example, cues in zip(examples, all_cues, strict=True):
        if example.held:
            continue
        # As in the scores, a wrong pixel counts for more the smaller its label is.
        truth, areas = example.truth, np.maximum(example.truth.sum(axis=1), 1)
        if example.group == "graz":
            harm = (truth / areas[:, None]).sum(axis=0) / 2 + 1.5 * truth.sum(axis=0) / areas.sum()
        else:
            harm = truth.sum(axis=0) / areas[1]
        harm *= ~example.reading.sources.any(axis=0)
        drawn = rng.choice(len(harm), _SAMPLES, p=harm / harm.sum())
        picked = truth[:, drawn] / truth[:, drawn].sum(axis=0)
        stacked = np.stack([cue[:, drawn] for cue in cues.values()]).astype(float)
        samples.append((stacked, picked, min(harm.sum(), 12) * example.importance))
    weights = dict(zip(all_cues[0], logistic_weights(samples).round(2).tolist(), strict=True))
    print(name, "=", weights)
    for example, cues in zip(examples, all_cues, strict=True):
        example.costs = example.reading.round(cues, weights)
    for group in dict.fromkeys(example.group for example in examples):
        tuned, held = (
            np.mean([e.score() for e in examples if e.group == group and e.held == part])
            for part in (False, True)
        )
        print(f"  # {group}: {tuned:.4f}, held out {held:.4f}", flush=True)


def main() -> None:
    examples = list(stroke_examples())
    fit_round("STROKES_FIRST", examples, lambda e: e.reading.first_cues())
    fit_round("STROKES_SECOND", examples, lambda e: e.reading.second_cues(e.costs))
    examples = list(box_examples())
    fit_round("BOX_FIRST", examples, lambda e: e.reading.first_cues())
    fit_round("BOX_SECOND", examples, lambda e: e.reading.second_cues(e.costs))


if __name__ == "__main__":
    main()
