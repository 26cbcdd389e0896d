"""Fits the cues of corrections, on the states that simulated users reach with today's weights.

Prints them as `segapp/_segment/terms/coefficients.py` holds them. It takes about two minutes.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from benchmarks import datasets
from benchmarks.fit import logistic_weights
from benchmarks.scores import held_out
from benchmarks.users import dab
from segapp._segment.image.cache import Crop, Prepared
from segapp._segment.image.resample import nearest
from segapp._segment.job import start_job
from segapp._segment.pipeline import run
from segapp._segment.request import Request
from segapp._segment.terms.correction import Correction, corrections
from segapp._segment.terms.cues import Cues, weighed

_SAMPLES = 500
rng = np.random.default_rng(0)


def sessions() -> Iterator[tuple[Correction, np.ndarray]]:
    """Corrections, each with the wrong piece that it ought to mend."""
    for cases, background, dabs in ((datasets.grabcut(), 2, 6), (datasets.graz(), None, 2)):
        for case, held in zip(cases, held_out(cases), strict=True):
            if held:
                continue
            prepared = Prepared(case.image)
            yield from _session(prepared, case, background, case.seeds, [None] * dabs)
            if background:  # The same strokes painted one by one, and then others.
                pieces, count = ndimage.label(case.seeds == background, np.ones((3, 3)))
                first, *later = rng.permutation(count) + 1
                seeds = case.seeds * ((pieces == 0) | (pieces == first))
                strokes = [(pieces == piece, background) for piece in later]
                yield from _session(prepared, case, background, seeds, [*strokes, None])
                blank = np.zeros_like(seeds)
                start = _rough(case.truth == 1).astype(np.uint8)
                yield from _session(prepared, case, background, blank, [None] * 2, start)
            elif case.truth.max() > 2:  # A mask that has missed a whole second thing.
                found, missed = rng.permutation(case.truth.max())[:2] + 1
                truth = 2 - np.isin(case.truth, (found, missed)).astype(np.uint8)
                start, blank = (case.truth == found).astype(np.uint8), np.zeros_like(truth)
                yield from _session(prepared, replace(case, truth=truth), 2, blank, [None], start)


def _rough(mask: np.ndarray) -> np.ndarray:
    """As another model might draw it: with a piece bitten off and a piece added."""
    rim = np.argwhere(mask ^ ndimage.binary_erosion(mask))
    down, across = np.ogrid[: mask.shape[0], : mask.shape[1]]
    bite, bulge = (
        np.hypot(down - row, across - column) < rng.uniform(0.15, 0.5) * np.sqrt(mask.sum())
        for row, column in rim[rng.integers(len(rim), size=2)]
    )
    return (mask & ~bite) | bulge


def _session(
    prepared: Prepared,
    case: datasets.Case,
    background: int | None,
    seeds: np.ndarray,
    strokes: list[tuple[np.ndarray, int] | None],
    mask: np.ndarray | None = None,
) -> Iterator[tuple[Correction, np.ndarray]]:
    if mask is None:
        mask = run(prepared, Request(seeds, background)).labels
    for stroke in strokes:
        labels = np.where(mask, mask, background or 0)
        if (stroke := stroke or dab(labels, case.truth, rng.uniform(2.5, 7))) is None:
            return
        seeds = np.where(stroke[0], np.uint8(stroke[1]), seeds)
        request = Request(seeds, background, previous=mask)
        for correction in corrections(start_job(prepared, request, None, None)):
            pieces, _ = ndimage.label((case.truth == stroke[1]) & (labels != stroke[1]))
            mended = np.isin(pieces, pieces[stroke[0]]) & (pieces > 0)
            if correction.had.any() and mended.any():
                # 1 ought to change, 0 ought not to, and −1 does not matter.
                moot = (labels == stroke[1]) | (case.truth == 0) | (seeds > 0)
                yield correction, np.where(moot, -1, mended).astype(np.int8)
        mask = run(prepared, request).labels


def _sample(cues: Cues, yes: np.ndarray, no: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Errors count in proportion to the piece to be mended, and a little more if it is large."""
    yes, no = yes.ravel().astype(float), no.ravel().astype(float)
    drawn = np.concatenate(
        [
            rng.choice(len(yes), _SAMPLES // 2, p=(part + 1e-9) / (part + 1e-9).sum())
            for part in (yes, no)
        ]
    )
    values = np.stack([cue.ravel()[drawn] for cue in cues.values()]).astype(float)
    wanted = np.repeat([1.0, 0.0], _SAMPLES // 2)
    importance = np.repeat([yes.sum(), no.sum()], _SAMPLES // 2) / (yes.sum() + 100) ** 0.7
    return np.stack([values, 0 * values], axis=1), np.stack([1 - wanted, wanted]), importance


def _fit(name: str, cues: Cues, samples: list) -> dict[str, float]:
    weights = dict(zip(cues, logistic_weights(samples).round(2).tolist(), strict=True))
    print(name, "=", weights, flush=True)
    return weights


def main() -> None:
    examples = [(c, wanted, c.region_cues()) for c, wanted in sessions()]
    samples = []
    for correction, wanted, cues in examples:
        regions = correction.graph.regions
        index = nearest(regions.index, wanted.shape)
        counts = (np.bincount(index[wanted == value], minlength=regions.count) for value in (1, 0))
        samples.append(_sample(cues, *counts))
    weights = _fit("CORRECTION_REGIONS", cues, samples)
    samples = []
    for correction, wanted, cues in examples:
        odds, prepared = weighed(cues, weights), correction.job.prepared
        crop = Crop(prepared.pixels, prepared.space, correction.reach(odds))
        cues = correction.pixel_cues(crop, odds)
        small = nearest(wanted[crop.rect.slices], cues["bias"].shape)
        scale = crop.rect.area / small.size
        samples.append(_sample(cues, scale * (small == 1), scale * (small == 0)))
    _fit("CORRECTION_PIXELS", cues, samples)


if __name__ == "__main__":
    main()
