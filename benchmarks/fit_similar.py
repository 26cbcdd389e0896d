"""Fits similar mode's numbers: `python -m benchmarks.fit_similar [appearance] [objects]`.

Held-out images are never read. The others count twice, the second time with simulated strokes,
and simulated scenes keep the edge at half of the contrast. Each part takes about two minutes.
"""

import json
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import ndimage, sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPRegressor

import segapp
from benchmarks import scenes
from benchmarks.datasets import Case
from benchmarks.micrographs import PARTICLES, THIN, cases
from segapp._segment.checked_marks import read_marks
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.resample import nearest, shrunk_marks
from segapp._segment.instances import choosing, splitting
from segapp._segment.instances.candidates import COMPARED, Candidates
from segapp._segment.request import Request
from segapp._segment.terms.appearance import coefficients, model

# Pixels from each image, so that the sets count about equally.
PIXELS = {"nuclei": 1200, "emps": 1800, "titania": 2100, "tissue": 5400, "scenes": 2100}
PIXELS |= {"vessels": 16000, "cracks": 10000, "lines": 2000}
CANDIDATES = {"nuclei": 500, "emps": 1000, "titania": 2500, "tissue": 2000, "scenes": 250}
# Dice is highest where the odds are a little below even.
LEAN = {"COMPACT": 0.1, "THIN": 0.6}


def training(sets: tuple[str, ...]) -> Iterator[tuple[str, Case]]:
    rng = np.random.default_rng(0)
    for name in sets:
        for case in (case for case, held in cases(name) if not held):
            yield name, case
            if name in PARTICLES:
                again = replace(case, seeds=scenes.strokes(case.truth, rng, rng.integers(2, 7)))
                slips = rng.random() < 0.5
                yield name, replace(again, seeds=scenes.slipped(again, rng)) if slips else again
    if sets == PARTICLES:
        yield from (("scenes", scenes.scene(seed)) for seed in range(64))
    else:
        yield from (("lines", scenes.lines(seed)) for seed in range(16))


def fit_appearance() -> None:
    rng = np.random.default_rng(0)
    text = '"""The weight of each cue, from `benchmarks.fit_similar`."""\n'
    for kind, sets in (("COMPACT", PARTICLES), ("THIN", THIN)):
        samples, targets = [], []
        for name, case in training(sets):
            marks = read_marks(Request(case.seeds, 2), case.seeds.shape)
            fitted, planes, _ = model.fit([(ImageCache(case.image).whole, marks)], lambda: None)
            odds = fitted.mixtures[0].cost(planes) - fitted.mixtures[1].cost(planes)
            cues = fitted.detectors[1].cues(model.with_odds(planes, odds))
            truth = nearest(case.truth, odds.shape)
            inside, scored = (truth == 1, truth > 0) if sets == THIN else (truth > 0, truth >= 0)
            doubt = ndimage.maximum_filter(inside, 9) | (odds > 0) | (cues["filters"] > 0)
            chance = (scored * (doubt + 0.2)).ravel()
            picks = rng.choice(chance.size, PIXELS[name], p=chance / chance.sum())
            samples.append(np.stack([cue.ravel()[picks] for cue in cues.values()], axis=1))
            targets.append(inside.ravel()[picks])
        x, y = np.concatenate(samples), np.concatenate(targets)
        fit = LogisticRegression(C=1000 / len(y), fit_intercept=False, solver="newton-cholesky")
        weights = dict(zip(cues, fit.fit(x, y).coef_[0], strict=True))
        weights["bias"] += LEAN[kind]
        lines = "".join(f'    "{cue}": {weight:.2f},\n' for cue, weight in weights.items())
        text += f"\n{kind} = {{\n{lines}}}\n"
    Path(coefficients.__file__).write_text(text)


@dataclass
class Sample:
    """An image's candidates, with each one's best IoU, and the features of its true examples."""

    name: str
    found: Candidates
    overlaps: np.ndarray
    examples: np.ndarray


def sample_of(name: str, case: Case, mask: np.ndarray) -> Sample:
    crop, strokes = ImageCache(case.image).whole, case.seeds == 1
    radius = splitting.radius_of(crop, strokes)
    found = splitting.candidates_in(
        crop, mask | (case.seeds == 2) & (case.truth > 0), radius, lambda: None
    )
    fragments = found.fragments
    truth = nearest(case.truth, fragments.shape)
    true_areas, on = np.bincount(truth.ravel()), fragments > 0
    shape = found.members.shape[1], len(true_areas)
    shared = sparse.csr_array((np.ones(on.sum()), (fragments[on], truth[on])), shape)
    shared = sparse.coo_array(found.members @ shared)
    areas = found.members @ np.bincount(fragments.ravel())
    overlaps = shared.data / (areas[shared.row] + true_areas[shared.col] - shared.data)
    best = np.zeros(len(areas))
    np.maximum.at(best, shared.row, overlaps * (shared.col > 0))
    held = choosing.coverage(found, shrunk_marks(strokes.view(np.uint8), fragments.shape) > 0)
    order = np.argsort(-best[held.row] * held.data)
    examples = held.row[order[np.unique(held.col[order], return_index=True)[1]]]
    return Sample(name, found, best, found.features[examples, :COMPARED])


def fit_rating(samples: list[Sample]) -> list[np.ndarray]:
    """Later rounds also see what the earlier would pick, so that they learn from its mistakes."""
    rng = np.random.default_rng(0)
    network = MLPRegressor(
        hidden_layer_sizes=(32,), alpha=0.05, batch_size=256, warm_start=True, random_state=0
    )
    for rate, rounds in ((0.003, 10), (0.002, 8), (0.0005, 6)):
        x, y = [], []
        for it in samples:
            chance = (0.25 + it.overlaps) / np.sqrt(np.diff(it.found.members.indptr))
            chance /= chance.sum()
            if hasattr(network, "coefs_"):
                ratings = network.predict(choosing.inputs(it.found.features, it.examples))
                picked = np.unique(choosing.picked(it.found, ratings))[1:] - 1
                chance[picked] += 0.6 * (ratings[picked] > 0.1) / len(picked)
            picks = rng.choice(len(chance), CANDIDATES[it.name], p=chance / chance.sum())
            # The examples themselves must be found with none to go by.
            alone, beside = np.split(it.found.features[picks], [len(picks) // 4])
            x += [choosing.inputs(alone, None), choosing.inputs(beside, it.examples)]
            y.append(np.clip((it.overlaps[picks] - 0.35) / 0.4, 0, 1))
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            network.set_params(learning_rate_init=rate, max_iter=rounds)
            network.fit(np.vstack(x), np.concatenate(y))
    return [network.coefs_[0], network.intercepts_[0], network.coefs_[1], network.intercepts_[1]]


def fit_objects() -> None:
    samples = []
    for name, case in training(PARTICLES):
        mask = segapp.segment(case.image, case.seeds, background=2, mode="similar").labels == 1
        samples.append(sample_of(name, case, mask))
    layers = [layer.astype(float).round(3).tolist() for layer in fit_rating(samples)]
    choosing.RATING_FILE.write_text(json.dumps(layers))


if __name__ == "__main__":
    parts = {"appearance": fit_appearance, "objects": fit_objects}
    for part in sys.argv[1:] or parts:
        parts[part]()
