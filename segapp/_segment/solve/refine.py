"""Costs at full resolution for a domain that was first solved at working size."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from segapp._base.threads import run_each
from segapp._model.box import Box
from segapp._segment.boxes import padded, rescaled, tiles
from segapp._segment.energy import Energy, Refinement
from segapp._segment.image.domain import Domain, smoothed
from segapp._segment.image.edges import cut_off, flat_weights, squared_steps
from segapp._segment.image.resample import Bools, Bytes, Floats, blurred, cheapest, nearest, resized
from segapp._segment.job import check_room
from segapp._segment.marks import Marks
from segapp.mrf._lattice import STEPS
from segapp.mrf._problem import Labels
from segapp.mrf._tiled import TiledCosts

# The side of a tile, by the number of axes.
_TILE = {2: 192, 3: 48}
_FEW_LABELS = 8  # With more, most are far from any one tile of an image, and share its costs.
# The cost of leaving the working answer far from its boundary. It is finite so that
# constraints can always be met.
SETTLED = 30.0
# The radius, in working cells, over which a label's colours are averaged.
_NEARBY = 2

# Fills the costs and the edge weights, both zeroed, of one full-size tile of a domain.
Builder = Callable[[Box, Floats, Floats], None]


def full_size_costs(
    marks: Marks, part: Box, build: Builder, check: Callable[[], None]
) -> tuple[Floats | TiledCosts, Floats, Labels]:
    """Costs, weights and a labeling to start from, for a part of the domain that `marks` cover."""
    side, shape = _TILE[part.ndim], (marks.count, *part.shape)
    is_tiled = part.ndim == 2 and marks.count > _FEW_LABELS
    check_room(part.shape, _FEW_LABELS if is_tiled else marks.count)
    costs = TiledCosts(shape, side) if is_tiled else np.empty(shape, np.float32)
    weights = np.zeros((len(STEPS[part.ndim]), *part.shape), np.float32)
    start = np.empty(part.shape, np.uint8)

    def fill(tile: Box) -> None:
        check()
        place, tile_costs = tile.within(part), np.zeros((marks.count, *tile.shape), np.float32)
        build(tile, tile_costs, weights[:, *place])
        fixed = marks.cropped(tile).fixed()
        if fixed.any():
            fix(tile_costs, fixed)
        start[place] = cheapest(tile_costs)
        costs[:, *place] = tile_costs

    run_each(fill, tiles(part, (side,) * part.ndim))
    if marks.excluded is not None:
        cut_off(weights, marks.excluded[part.slices], 0)
    return costs, weights, start


def fix(costs: Floats, fixed: Bytes) -> None:
    """Forbid all other labels wherever `fixed` holds a plane + 1."""
    np.copyto(costs, np.inf, where=fixed != 0)
    for plane, cost in enumerate(costs):
        np.copyto(cost, 0, where=fixed == plane + 1)


def from_details(energy: Energy, smoothness: float) -> Builder:
    """The sum of the terms' own costs at full resolution."""
    domain = energy.domain
    typical = _typical_steps(domain, Box.of_shape(domain.box.shape), domain.blur)

    def build(box: Box, costs: Floats, weights: Floats) -> None:
        tile = domain.tile(box, domain.blur)
        inner = box.within(tile.box)
        edges = tile.edge_weights(energy.weight_floor, typical)[:, *inner]
        weights[:] = np.float32(energy.smoothness * smoothness) * edges
        for detail in energy.details:
            costs += detail(tile)[:, *inner]
        costs -= costs.min(axis=0)

    return build


def along_boundaries(
    domain: Domain, part: Box, labels: Bytes, how: Refinement, smoothness: float
) -> Builder:
    """Keep the working `labels`, but let pixels near their boundary choose by colour and edges."""
    shape, grid = domain.box.shape, domain.shape
    blur = how.blur * domain.spacing.min()
    typical = _typical_steps(domain, part, blur)
    stiffness = np.float32(how.stiffness * smoothness)
    flat = stiffness * flat_weights(domain.spacing * grid / shape)

    def build(box: Box, costs: Floats, weights: Floats) -> None:
        cells = rescaled(box, shape, grid)
        present = np.flatnonzero(np.bincount(labels[padded(cells, 2, grid).slices].ravel()))
        for plane in np.setdiff1d(np.arange(len(costs)), present, assume_unique=True):
            costs[plane] = SETTLED
        if len(present) == 1:
            weights[:] = flat
            return
        tile = domain.tile(box, blur)
        inner = box.within(tile.box)
        weights[:] = stiffness * tile.edge_weights(how.weight_floor, typical)[:, *inner]
        context = padded(cells, (_NEARBY + 2) * how.band, grid).slices
        fields = np.zeros((len(domain.colours) + 1, *grid), np.float32)
        local = np.empty((len(present), len(fields), *box.shape), np.float32)
        for slot, plane in enumerate(present):
            own = labels[context] == plane
            fields[:, *context] = _neighbourhood(domain.colours[:, *context], own, domain.spacing)
            local[slot] = resized(fields, shape, box)
        colours = np.ascontiguousarray(tile.colours[:, *inner])
        costs[present] = _boundary_costs(colours, local, typical.min(), how)

    return build


def only_near(changed: Bools, band: int, build: Builder, marks: Marks, firmly: bool) -> Builder:
    """Hold the previous mask, pixel for pixel, but near the working cells that `changed`."""
    previous = marks.mask
    free = blurred(changed[None], band, passes=1)[0] > 0
    price = np.float32(np.inf if firmly else 3 * SETTLED)

    def build_near(tile: Box, costs: Floats, weights: Floats) -> None:
        held = ~nearest(free, marks.shape, tile)
        if not held.all():
            build(tile, costs, weights)
        for plane, cost in enumerate(costs):
            np.copyto(
                cost, np.where(previous[tile.slices] == plane, np.float32(0), price), where=held
            )

    return build_near


def _typical_steps(domain: Domain, part: Box, blur: float) -> Floats:
    """`Domain.typical_steps` at full resolution, from a sample. All tiles must share one."""
    if part.ndim == 2:

        def of_some_rows() -> Floats:
            rows = domain.pixels[:: max(1, domain.box.size // 100_000)]
            return np.atleast_1d(squared_steps(domain.space.convert(rows))[0].mean() + 1e-3)

        return domain.once("full-size step", of_some_rows)
    every = list(tiles(part, (_TILE[3],) * 3))
    sample = [domain.tile(box, blur) for box in every[:: -(-len(every) // 7)]]
    sizes = [tile.box.size for tile in sample]
    return np.average([tile.typical_steps for tile in sample], 0, sizes).astype(np.float32)


def _neighbourhood(colours: Floats, own: Bools, spacing: NDArray) -> Floats:
    """A label's share of each cell's surroundings, and its colour nearby, rim aside."""
    inside = own[None].astype(np.float32)
    if own.ndim == 2:
        share, passes = blurred(inside, 1), 2
    else:  # A voxel has more neighbours, and those in thick slices say less of it.
        share, passes = smoothed(inside, 0.7 * np.sqrt(spacing.min() / spacing)), 1
    trust = inside * share**8
    sums = blurred(np.concatenate([trust, trust * colours]), _NEARBY, passes)
    return np.concatenate([share, sums[1:] / (sums[0] + np.float32(1e-20))])


def _boundary_costs(colours: Floats, local: Floats, noise: float, how: Refinement) -> Floats:
    """`local` is (labels, 1 + D, ...): each label's share, then its colour."""
    share, gaps = local[:, 0], local[:, 1:] - colours
    misfits = np.einsum("kd...,kd...->k...", gaps, gaps)
    near = share > 0.01
    total = np.float32(2 * noise) + (misfits * near).sum(axis=0)
    if how.faint:
        total += np.float32(how.faint * noise) ** 2 / total
    return np.where(near, how.pull * (1 - share) + how.colour * misfits / total, SETTLED)
