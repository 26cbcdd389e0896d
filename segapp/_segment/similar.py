"""Similar mode: mixtures of local contrast and texture, which know nothing of place."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._segment.cues import colour_costs, shares
from segapp._segment.edges import edge_weights, squared_steps
from segapp._segment.features import RECIPES, Recipe
from segapp._segment.full_size import tile_colours, typical_step
from segapp._segment.grids import (
    Bytes,
    Floats,
    Mask,
    Shape,
    Window,
    cells_of,
    nearest,
    resized,
    within,
)
from segapp._segment.lighting import Expectation, Lighting, contrast_by_level, follow_background
from segapp._segment.marks import Marks
from segapp._segment.mixtures import Mixture, evenly
from segapp._segment.prepared import View
from segapp._segment.solving import Draft, Job

_BLOCKS = 600
_SAMPLES = 500
# A recipe that blurs more must get this much less of the strokes wrong.
_WORTH = 0.015
_WEIGHT_FLOOR = 0.3
_BARRED = 30.0


@dataclass(frozen=True, eq=False)
class Looks:
    """What each label looks like. With no `expected` background, lighting is taken as it is."""

    recipe: Recipe
    mixtures: list[Mixture | None]
    expected: Expectation | None
    stiffness: float = 0.0


class _Survey:
    """Colours at a lattice of pixels, grouped into the blocks that lighting is measured in."""

    def __init__(self, view: View, excluded: Mask | None) -> None:
        self.shape = shape = view.window.shape
        self.grid = within(shape, min(_BLOCKS, max(1, view.window.area // 200)))
        # A larger image needs more samples to meet enough of its particles.
        side = int(np.clip(np.sqrt(view.window.area) / 250, 6, 16))
        rows, columns = (cells_of(n * side, size) for n, size in zip(self.grid, shape, strict=True))
        blocks = (*self.grid, side, side)
        rows = np.broadcast_to(rows.reshape(-1, 1, side, 1), blocks).ravel()
        columns = np.broadcast_to(columns.reshape(1, -1, 1, side), blocks).ravel()
        colours = view.once("survey", lambda: Recipe(1).at(view, rows, columns))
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


def study(
    view: View, strokes: Bytes, marks: Marks, check: Callable[[], None]
) -> tuple[Looks, Lighting | None]:
    """Learn the labels' looks from strokes over the whole view."""
    marked = np.flatnonzero(strokes != 0)
    planes = strokes.ravel()[marked] - 1
    places = {
        int(plane): np.unravel_index(evenly(marked[planes == plane], _SAMPLES), strokes.shape)
        for plane in np.unique(planes)
    }
    expected, lighting = _study_lighting(view, places, marks)
    best: tuple[float, Looks] | None = None
    for recipe in RECIPES:
        samples = {}
        for plane, place in places.items():
            check()
            samples[plane] = _features_at(view, recipe, lighting, *place)
        mixtures = _fitted(samples, marks.count, check)
        doubts = [
            1 - shares(colour_costs(mixtures, x, np.inf))[k].mean() for k, x in samples.items()
        ]
        error = float(np.mean(doubts))
        if best is None or error < best[0] - _WORTH * (3 if recipe.texture else 1):
            best = error, Looks(recipe, mixtures, expected)
        if best[0] < _WORTH:
            break
    assert best is not None
    looks = best[1]
    objects = [k for k in places if k or not marks.has_background]
    radius = min(_radius(view, looks, lighting, k, *places[k]) for k in objects[:4])
    stiffness = float(np.clip(0.3 * radius, 2 * (1 + looks.recipe.texture), 10))
    return replace(looks, stiffness=stiffness), lighting


def _radius(
    view: View, looks: Looks, lighting: Lighting | None, plane: int, rows: NDArray, columns: NDArray
) -> float:
    """Roughly, that of the smallest thing under a label's strokes: larger things can be smoother."""
    radii = []
    for row, column in zip(rows[[0, -1]], columns[[0, -1]], strict=True):
        tile = Window(column, row, column + 1, row + 1).grown(40, view.window.shape)
        own = tile_costs(view, looks, lighting, tile)[1].argmin(axis=0) == plane
        depth = ndimage.distance_transform_edt(np.pad(ndimage.binary_fill_holes(own), 1))
        pieces = ndimage.label(depth)[0]
        radii.append(depth[pieces == pieces[row - tile.top + 1, column - tile.left + 1]].max())
    return min(radii)


def tile_costs(
    view: View, looks: Looks, lighting: Lighting | None, tile: Window
) -> tuple[Floats, Floats]:
    """A tile's ‖Δc‖² and its costs, at full resolution."""
    colours, inner = tile_colours(view, tile, looks.recipe.margin + 1)
    features = looks.recipe.features(colours)[:, *inner]
    return squared_steps(colours)[:, *inner], _costs(
        looks, lighting, features, view.window.shape, tile
    )


def _costs(
    looks: Looks,
    lighting: Lighting | None,
    features: Floats,
    grid: Shape,
    window: Window | None = None,
) -> Floats:
    if lighting is not None:
        depth = len(lighting.levels)
        features = np.concatenate(
            [lighting.evened(features[:depth], grid, window), features[depth:]]
        )
    return colour_costs(looks.mixtures, features)


def _study_lighting(
    view: View, places: dict[int, tuple[NDArray, ...]], marks: Marks
) -> tuple[Expectation | None, Lighting | None]:
    survey = _Survey(view, marks.excluded)
    colours = {plane: Recipe(1).at(view, *place) for plane, place in places.items()}
    if marks.has_background and 0 in places:
        ground = 0
    else:  # The label that most of the image resembles, or else the one with the widest strokes.
        ground = max(places, key=lambda k: _commonness(survey, places[k], colours[k]))
    known = survey.by_block(places[ground], colours[ground])
    flat = np.ones((1, *survey.grid), np.float32)
    reach, levels = 0.0, known
    # With no reach, known levels only spread. The contrast measured then is rough, so the next
    # reach is kept wide enough to follow any lighting.
    for least_reach in (6.0, 0.5, 0.5):
        levels = follow_background(survey.samples, survey.usable, known, reach)
        lighting = Lighting(levels, flat)
        above = {k: colours[k] - lighting.at(*places[k], survey.shape)[0] for k in places}
        spread = 1.8 * float(np.median(np.linalg.norm(above.pop(ground), axis=0)))
        contrast = min((np.median(x, axis=1) for x in above.values()), key=np.linalg.norm)
        size = float(np.linalg.norm(contrast))
        reach = max(min(0.35 * size, 5.0), 0.12 * size, 2 * spread, least_reach)
    hues = colours[ground][1:]
    if hues.size and np.linalg.norm(hues.std(axis=1)) > max(0.25 * size, 3):
        return None, None  # A background of several colours is scenery, not lighting.
    near = np.linalg.norm(survey.samples - levels[..., None], axis=0) < reach
    expected = Expectation(np.median(levels, axis=(1, 2)), contrast, reach, 0, float(near.mean()))
    amplitudes = contrast_by_level(survey.samples, survey.usable, levels, expected)
    if amplitudes is None:
        return expected, lighting
    amplitude = float(np.median(amplitudes))
    return replace(expected, amplitude=amplitude), Lighting(levels, amplitude / amplitudes)


def _commonness(survey: _Survey, places: tuple[NDArray, ...], colours: Floats) -> float:
    """How much of the blocks that a label's strokes cross has the strokes' colour."""
    known = survey.by_block(places, colours)
    crossed = ~np.isnan(known[0])
    gaps = np.linalg.norm(survey.samples[:, crossed] - known[:, crossed, None], axis=0)
    return float(np.sqrt(crossed.sum()) / (gaps.mean() + 1))


def light_unmarked(view: View, excluded: Mask | None, expected: Expectation) -> Lighting:
    """The lighting of an image that has no strokes, but is like one that had."""
    survey = _Survey(view, excluded)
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


def _features_at(
    view: View, recipe: Recipe, lighting: Lighting | None, rows: NDArray, columns: NDArray
) -> Floats:
    features = recipe.at(view, rows, columns).copy()
    if lighting is not None:
        levels, gains = lighting.at(rows, columns, view.window.shape)
        features[: len(levels)] = (features[: len(levels)] - levels) * gains
    return features


def _fitted(
    samples: dict[int, Floats], count: int, check: Callable[[], None]
) -> list[Mixture | None]:
    """Mixtures blurred in proportion to the labels' differences.

    A few strokes never show a label's whole range, and equally wide models meet half way, which
    is where the edge of a blurred particle lies.
    """
    means = np.stack([x.mean(axis=1) for x in samples.values()])
    gaps = np.linalg.norm(means[:, None] - means, axis=-1)[np.triu_indices(len(means), 1)]
    noise = min(float(np.sqrt(x.var(axis=1).mean())) for x in samples.values())
    blur = max(0.16 * float(gaps.min()), 0.5 * noise, 0.3)
    mixtures: list[Mixture | None] = [None] * count
    for plane, features in samples.items():
        check()
        mixtures[plane] = Mixture.fit(features, 3, blur)
    return mixtures


def similar_draft(job: Job, looks: Looks, lighting: Lighting | None) -> Draft:
    view, marks, recipe = job.prepared.whole, job.marks, looks.recipe
    shape = view.window.shape
    allowed = _allowed_changes(marks)

    costs_of = partial(_costs, looks, lighting)

    def build(tile: Window, costs: Floats, weights: Floats) -> None:
        steps, costs[:] = tile_costs(view, looks, lighting, tile)
        edges = edge_weights(np.ascontiguousarray(steps), typical_step(view), _WEIGHT_FLOOR)
        weights[:] = np.float32(looks.stiffness * job.smoothness) * edges
        if allowed is not None and marks.previous is not None:
            costs += allowed[:, marks.previous[tile.slices]]

    if not view.is_reduced:
        costs = costs_of(recipe.features(view.colours), shape)
    elif not recipe.texture:
        costs = costs_of(view.colours, view.shape)
    else:  # Reducing an image changes its texture, so the rough answer comes from samples.
        grid = within(shape, 3000)
        rows, columns = np.meshgrid(*map(cells_of, grid, shape), indexing="ij")
        sampled = recipe.at(view, rows.ravel(), columns.ravel()).reshape(-1, *grid)
        costs = resized(costs_of(sampled, grid), view.shape)
    if allowed is not None and marks.previous is not None:
        costs += allowed[:, nearest(marks.previous, view.shape)]
    return Draft(view, costs, looks.stiffness, detail=build, weight_floor=_WEIGHT_FLOOR)


def _allowed_changes(marks: Marks) -> Floats | None:
    """[new, old]: a previous mask changes only in the ways that some stroke asks for."""
    if marks.previous is None:
        return None
    marked = np.flatnonzero(marks.strokes != 0)
    barred = _BARRED * (1 - np.eye(marks.count, dtype=np.float32))
    barred[marks.strokes.ravel()[marked] - 1, marks.previous.ravel()[marked]] = 0
    return barred
