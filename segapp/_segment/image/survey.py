"""Measures an image's lighting from a lattice of samples, with or without strokes."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._segment.image.cache import Crop
from segapp._segment.image.features import Recipe
from segapp._segment.image.illumination import (
    Expectation,
    Lighting,
    contrast_by_level,
    follow_background,
)
from segapp._segment.image.resample import Floats, Mask, cells_of, within
from segapp._segment.marks import Marks

# Rows and columns of each plane's stroke pixels.
Places = dict[int, tuple[NDArray, NDArray]]

_BLOCKS = 600


class _Survey:
    """Colours at a lattice of pixels, grouped into the blocks that lighting is measured in."""

    def __init__(self, crop: Crop, excluded: Mask | None) -> None:
        self.shape = shape = crop.rect.shape
        self.grid = within(shape, min(_BLOCKS, max(1, crop.rect.area // 200)))
        # A larger image needs more samples to meet enough of its particles.
        side = int(np.clip(np.sqrt(crop.rect.area) / 250, 6, 16))
        rows, columns = (cells_of(n * side, size) for n, size in zip(self.grid, shape, strict=True))
        blocks = (*self.grid, side, side)
        rows = np.broadcast_to(rows.reshape(-1, 1, side, 1), blocks).ravel()
        columns = np.broadcast_to(columns.reshape(1, -1, 1, side), blocks).ravel()
        colours = crop.once("survey", lambda: Recipe(1).at(crop, rows, columns))
        self.samples = colours.reshape(len(colours), *self.grid, -1)
        usable = np.ones(len(rows), bool) if excluded is None else ~excluded[rows, columns]
        self.usable = usable.reshape(*self.grid, -1)

    def by_block(self, places: tuple[NDArray, ...], colours: Floats) -> Floats:
        """The median colour of the places in each block, NaN where there are none."""
        rows, columns = (
            at * n // size for at, n, size in zip(places, self.grid, self.shape, strict=True)
        )
        known = np.full((len(colours), *self.grid), np.nan, np.float32)
        for row, column in set(zip(rows.tolist(), columns.tolist(), strict=True)):
            known[:, row, column] = np.median(
                colours[:, (rows == row) & (columns == column)], axis=1
            )
        return known

    def without_oddities(self, known: Floats) -> Floats:
        """A background stroke may lie on an unwanted thing, which tells nothing of the lighting."""
        usual = ndimage.median_filter(np.median(self.samples, axis=-1), (1, 7, 7), mode="nearest")
        oddness = np.linalg.norm(known - usual, axis=0)
        return np.where(oddness <= 3 * np.nanmin(oddness) + 4, known, np.nan)


def light_marked(
    crop: Crop, places: Places, marks: Marks
) -> tuple[Expectation | None, Lighting | None, Places]:
    """What strokes show of the lighting, and the strokes without their slips off the objects."""
    survey = _Survey(crop, marks.excluded)
    colours = {plane: Recipe(1).at(crop, *place) for plane, place in places.items()}
    if marks.has_background and 0 in places:
        ground = 0
    else:  # The label that most of the image resembles, or else the one with the widest strokes.
        ground = max(places, key=lambda k: _commonness(survey, places[k], colours[k]))
    known = survey.without_oddities(survey.by_block(places[ground], colours[ground]))
    flat = np.ones((1, *survey.grid), np.float32)
    reach, levels = 0.0, known
    # With no reach, known levels only spread. The contrast measured then is rough, so the next
    # reach is kept wide enough to follow any lighting.
    for least_reach in (6.0, 0.5, 0.5):
        levels = follow_background(survey.samples, survey.usable, known, reach)
        lighting = Lighting(levels, flat)
        above = {k: colours[k] - lighting.at(*places[k], survey.shape)[0] for k in places}
        spread = 3 * float(np.quantile(np.linalg.norm(above.pop(ground), axis=0), 0.3))
        meant = {k: _meant(x, 2 * spread + 0.5) for k, x in above.items()}
        contrast = min(
            (np.median(x[:, meant[k]], axis=1) for k, x in above.items()), key=np.linalg.norm
        )
        size = float(np.linalg.norm(contrast))
        reach = max(min(0.35 * size, 5.0), 0.12 * size, 2 * spread, least_reach)
    hues = colours[ground][1:]
    if hues.size and np.linalg.norm(hues.std(axis=1)) > max(0.25 * size, 3):
        return None, None, places  # A background of several colours is scenery, not lighting.
    places = places | {k: (places[k][0][kept], places[k][1][kept]) for k, kept in meant.items()}
    near = np.linalg.norm(survey.samples - levels[..., None], axis=0) < reach
    expected = Expectation(np.median(levels, axis=(1, 2)), contrast, reach, 0, float(near.mean()))
    amplitudes = contrast_by_level(survey.samples, survey.usable, levels, expected)
    if amplitudes is None:
        return expected, lighting, places
    amplitude = float(np.median(amplitudes))
    return replace(expected, amplitude=amplitude), Lighting(levels, amplitude / amplitudes), places


def _meant(contrasts: Floats, noise: float) -> Mask:
    """A brush is often wider than a particle. If a stroke is partly background and otherwise of
    one plainly different colour, only the latter was meant."""
    sizes = np.linalg.norm(contrasts, axis=0)
    meant = sizes > max(np.quantile(sizes, 0.92) / 2, noise)
    if (sizes < noise).mean() > 0.05 and meant.any():
        middle = contrasts[:, meant].mean(axis=1)
        if np.linalg.norm(middle) > 2 * np.hypot(
            np.sqrt(contrasts[:, meant].var(axis=1).sum()), noise
        ):
            return meant
    return np.ones(len(sizes), bool)


def _commonness(survey: _Survey, places: tuple[NDArray, ...], colours: Floats) -> float:
    """How much of the blocks that a label's strokes cross has the strokes' colour."""
    known = survey.by_block(places, colours)
    crossed = ~np.isnan(known[0])
    gaps = np.linalg.norm(survey.samples[:, crossed] - known[:, crossed, None], axis=0)
    return float(np.sqrt(crossed.sum()) / (gaps.mean() + 1))


def light_unmarked(crop: Crop, excluded: Mask | None, expected: Expectation) -> Lighting:
    """The lighting of an image that has no strokes, but is like one that had."""
    survey = _Survey(crop, excluded)
    flat = survey.samples.reshape(len(expected.level), -1, survey.samples.shape[-1])
    along = np.tensordot(expected.contrast, flat, 1)
    # In each block, a sample from the side that objects are not on.
    picks = np.argsort(along, axis=1)[:, along.shape[1] // 3]
    blocks = np.arange(len(picks))
    candidates = blocks[survey.usable.reshape(len(picks), -1).all(axis=1)]
    candidates = candidates if candidates.size else blocks
    colours = flat[:, candidates, picks[candidates]]
    target = np.median(colours, axis=1) if expected.share > 0.55 else expected.level
    first = np.linalg.norm(colours - target[:, None], axis=0).argmin()
    known = np.full((len(flat), len(picks)), np.nan, np.float32)
    known[:, candidates[first]] = colours[:, first]
    levels = follow_background(
        survey.samples, survey.usable, known.reshape(-1, *survey.grid), expected.reach
    )
    amplitudes = contrast_by_level(survey.samples, survey.usable, levels, expected)
    if amplitudes is None or not expected.amplitude:
        return Lighting(levels, np.ones((1, *survey.grid), np.float32))
    # Exposure may differ, but an image of nothing but faint dirt must stay empty.
    typical = float(np.median(amplitudes))
    exposure = float(np.clip(expected.amplitude / typical, 0.4, 2.2))
    return Lighting(levels, exposure * typical / amplitudes)
