"""Similar mode: mixtures of local contrast and texture, which know nothing of place."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._segment.energy import Costs, Energy, Mode, shares
from segapp._segment.image.cache import Crop
from segapp._segment.image.edges import edge_weights, squared_steps
from segapp._segment.image.features import RECIPES, Recipe
from segapp._segment.image.illumination import Expectation, Lighting
from segapp._segment.image.resample import (
    Bytes,
    Floats,
    Rect,
    Shape,
    cells_of,
    nearest,
    resized,
    within,
)
from segapp._segment.image.survey import Places, light_marked
from segapp._segment.job import Job
from segapp._segment.marks import Marks
from segapp._segment.solve.refine import tile_colours, typical_step
from segapp._segment.terms.gmm import Mixture, colour_costs, evenly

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


def study(
    crop: Crop, strokes: Bytes, marks: Marks, check: Callable[[], None]
) -> tuple[Looks, Lighting | None]:
    """Learn the labels' looks from strokes over the whole view."""
    marked = np.flatnonzero(strokes != 0)
    planes = strokes.ravel()[marked] - 1
    places: Places = {
        int(plane): np.divmod(evenly(marked[planes == plane], _SAMPLES), strokes.shape[1])
        for plane in np.unique(planes)
    }
    expected, lighting, places = light_marked(crop, places, marks)
    options = [(expected, lighting)]
    if expected and lighting and np.ptp(lighting.gains) > 0:
        # Evening out contrast might also even out what tells two labels apart.
        plain = Lighting(lighting.levels, np.ones_like(lighting.gains))
        options.append((replace(expected, amplitude=0), plain))
    best: tuple[float, Looks, Lighting | None] | None = None
    for recipe, (expected, lighting) in product(RECIPES, options):
        samples = {}
        for plane, place in places.items():
            check()
            samples[plane] = _features_at(crop, recipe, lighting, *place)
        mixtures = _fitted(samples, marks.count, check)
        right = [shares(colour_costs(mixtures, x, np.inf))[k].mean() for k, x in samples.items()]
        error = 1 - float(np.mean(right))
        gain = _WORTH * (3 if recipe.texture or lighting is not options[0][1] else 1)
        if best is None or error < best[0] - gain:
            best = error, Looks(recipe, mixtures, expected), lighting
        if best[0] < _WORTH:
            break
    assert best is not None
    _, looks, lighting = best
    objects = [k for k in places if k or not marks.has_background]
    radius = min(_radius(crop, looks, lighting, k, *places[k]) for k in objects[:4])
    stiffness = float(np.clip(0.3 * radius, 2 * (1 + looks.recipe.texture), 10))
    return replace(looks, stiffness=stiffness), lighting


def _radius(
    crop: Crop, looks: Looks, lighting: Lighting | None, plane: int, rows: NDArray, columns: NDArray
) -> float:
    """That of the smallest thing under a label's strokes: larger things can be smoother."""
    radii = []
    for row, column in zip(rows[[0, -1]], columns[[0, -1]], strict=True):
        tile = Rect(column, row, column + 1, row + 1).grown(40, crop.rect.shape)
        own = tile_costs(crop, looks, lighting, tile)[1].argmin(axis=0) == plane
        depth = ndimage.distance_transform_edt(np.pad(ndimage.binary_fill_holes(own), 1))
        pieces = ndimage.label(depth)[0]
        radii.append(depth[pieces == pieces[row - tile.top + 1, column - tile.left + 1]].max())
    return min(radii)


def tile_costs(
    crop: Crop, looks: Looks, lighting: Lighting | None, tile: Rect
) -> tuple[Floats, Floats]:
    """A tile's ‖Δc‖² and its costs, at full resolution."""
    colours, inner = tile_colours(crop, tile, looks.recipe.margin + 1)
    features = looks.recipe.features(colours)[:, *inner]
    return squared_steps(colours)[:, *inner], _costs(
        looks, lighting, features, crop.rect.shape, tile
    )


def _costs(
    looks: Looks,
    lighting: Lighting | None,
    features: Floats,
    grid: Shape,
    rect: Rect | None = None,
) -> Floats:
    if lighting is not None:
        depth = len(lighting.levels)
        features = np.concatenate([lighting.evened(features[:depth], grid, rect), features[depth:]])
    return colour_costs(looks.mixtures, features)


def _features_at(
    crop: Crop, recipe: Recipe, lighting: Lighting | None, rows: NDArray, columns: NDArray
) -> Floats:
    features = recipe.at(crop, rows, columns).copy()
    if lighting is not None:
        levels, gains = lighting.at(rows, columns, crop.rect.shape)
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


def similar_mode(job: Job) -> Mode:
    looks, lighting = study(job.prepared.whole, job.marks.strokes, job.marks, job.progress.check)
    return Mode([partial(appearance, looks, lighting)])


def appearance(looks: Looks, lighting: Lighting | None, job: Job, energy: Energy) -> Costs:
    crop, marks, recipe = energy.domain, job.marks, looks.recipe
    shape = crop.rect.shape
    allowed = _allowed_changes(marks)

    costs_of = partial(_costs, looks, lighting)

    def build(tile: Rect, costs: Floats, weights: Floats) -> None:
        steps, costs[:] = tile_costs(crop, looks, lighting, tile)
        edges = edge_weights(np.ascontiguousarray(steps), typical_step(crop), _WEIGHT_FLOOR)
        weights[:] = np.float32(looks.stiffness * job.smoothness) * edges
        if allowed is not None and marks.previous is not None:
            costs += allowed[:, marks.previous[tile.slices]]

    if not crop.is_reduced:
        costs = costs_of(recipe.features(crop.colours), shape)
    elif not recipe.texture:
        costs = costs_of(crop.colours, crop.shape)
    else:  # Reducing an image changes its texture, so the rough answer comes from samples.
        grid = within(shape, 3000)
        rows, columns = np.meshgrid(*map(cells_of, grid, shape), indexing="ij")
        sampled = recipe.at(crop, rows.ravel(), columns.ravel()).reshape(-1, *grid)
        costs = resized(costs_of(sampled, grid), crop.shape)
    if allowed is not None and marks.previous is not None:
        costs += allowed[:, nearest(marks.previous, crop.shape)]
    return Costs(costs, looks.stiffness, detail=build, weight_floor=_WEIGHT_FLOOR)


def _allowed_changes(marks: Marks) -> Floats | None:
    """[new, old]: a previous mask changes only in the ways that some stroke asks for."""
    if marks.previous is None:
        return None
    marked = np.flatnonzero(marks.strokes != 0)
    barred = _BARRED * (1 - np.eye(marks.count, dtype=np.float32))
    barred[marks.strokes.ravel()[marked] - 1, marks.previous.ravel()[marked]] = 0
    return barred
