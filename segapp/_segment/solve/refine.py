"""Costs at full resolution for an image that was first solved at working size."""

from collections.abc import Callable

import numpy as np

from segapp._base.threads import run_each
from segapp._segment.energy import Energy
from segapp._segment.image.cache import Domain
from segapp._segment.image.edges import WEIGHT_FLOOR, cut_off, edge_weights, squared_steps
from segapp._segment.image.resample import (
    Bools,
    Bytes,
    Floats,
    Rect,
    blurred,
    cells_of,
    cheapest,
    resized,
)
from segapp._segment.job import check_room
from segapp._segment.marks import Marks
from segapp.mrf._problem import Labels
from segapp.mrf._tiled import TiledCosts

_TILE = 192
_FEW_LABELS = 8  # With more, most are far from any one tile, and share its costs.
# The cost of leaving the working answer far from its boundary. It is finite so that
# constraints can always be met.
_SETTLED = 30.0
_PULL = 3.0
_COLOUR = 3.0
_STIFFNESS = 6.0
BAND = 2

# Fills the (K, h, w) costs and (4, h, w) weights, both zeroed, of one full-size tile of a domain.
Builder = Callable[[Rect, Floats, Floats], None]


def full_size_costs(
    marks: Marks, part: Rect, build: Builder, check: Callable[[], None]
) -> tuple[Floats | TiledCosts, Floats, Labels]:
    """Costs, weights and a labeling to start from, for a part of the domain."""
    height, width = part.shape
    shape, tiled = (marks.count, height, width), marks.count > _FEW_LABELS
    check_room(part.shape, _FEW_LABELS if tiled else marks.count)
    costs = TiledCosts(shape, _TILE) if tiled else np.empty(shape, np.float32)
    weights = np.zeros((4, height, width), np.float32)
    start = np.empty((height, width), np.uint8)

    def fill(top: int) -> None:
        for left in range(0, width, _TILE):
            check()
            tile = Rect(left, top, min(left + _TILE, width), min(top + _TILE, height))
            tile_costs = np.zeros((marks.count, *tile.shape), np.float32)
            in_domain = tile.moved(part.left, part.top)
            build(in_domain, tile_costs, weights[:, *tile.slices])
            fixed = marks.cropped(in_domain).fixed()
            if fixed.any():
                fix(tile_costs, fixed)
            start[tile.slices] = cheapest(tile_costs)
            costs[:, *tile.slices] = tile_costs

    run_each(fill, range(0, height, _TILE))
    if marks.excluded is not None:
        cut_off(weights, marks.excluded[part.slices], 0)
    return costs, weights, start


def fix(costs: Floats, fixed: Bytes) -> None:
    """Forbid all other labels wherever `fixed` holds a plane + 1."""
    np.copyto(costs, np.inf, where=fixed != 0)
    for plane, cost in enumerate(costs):
        np.copyto(cost, 0, where=fixed == plane + 1)


def tile_colours(crop: Domain, tile: Rect, margin: int) -> tuple[Floats, tuple[slice, slice]]:
    """A tile's colours with a margin, and where the tile lies in them."""
    wider = tile.grown(margin, crop.rect.shape)
    return crop.space.convert(crop.pixels[wider.slices]), tile.moved(-wider.left, -wider.top).slices


def typical_step(crop: Domain) -> float:
    """The mean ‖Δc‖² between neighbours at full resolution, from a sample of rows."""

    def measure() -> float:
        rows = crop.pixels[:: max(1, crop.rect.area // 100_000)]
        return float(squared_steps(crop.space.convert(rows))[0].mean()) + 1e-3

    return crop.once("full-size step", measure)


def from_details(energy: Energy, smoothness: float) -> Builder:
    """The sum of the terms' own costs at full resolution."""
    domain = energy.domain

    def build(tile: Rect, costs: Floats, weights: Floats) -> None:
        colours, inner = tile_colours(domain, tile, 1)
        edges = edge_weights(squared_steps(colours), typical_step(domain), energy.weight_floor)
        weights[:] = np.float32(energy.smoothness * smoothness) * edges[:, *inner]
        for detail in energy.details:
            costs += detail(tile)
        costs -= costs.min(axis=0)

    return build


def along_boundaries(crop: Domain, marks: Marks, labels: Bytes, smoothness: float) -> Builder:
    """Keep the working answer, but let the pixels near its boundary choose by colour and edges."""
    shape = crop.rect.shape
    typical = typical_step(crop)
    stiffness = np.float32(_STIFFNESS * smoothness)

    def build(tile: Rect, costs: Floats, weights: Floats) -> None:
        cells = tile.rescaled(shape, crop.shape)
        present = np.flatnonzero(np.bincount(labels[cells.grown(BAND, crop.shape).slices].ravel()))
        for plane in np.setdiff1d(np.arange(marks.count), present, assume_unique=True):
            costs[plane] = _SETTLED
        if len(present) == 1:
            weights[:2], weights[2:] = stiffness, stiffness / np.sqrt(2)
            return
        colours, inner = tile_colours(crop, tile, 1)
        weights[:] = (
            stiffness * edge_weights(squared_steps(colours), typical, WEIGHT_FLOOR)[:, *inner]
        )
        context = cells.grown(4 * BAND, crop.shape)
        fields = np.zeros((len(crop.colours) + 1, *crop.shape), np.float32)
        local = np.empty((len(present), len(fields), *tile.shape), np.float32)
        for slot, plane in enumerate(present):
            own = labels[context.slices] == plane
            fields[:, *context.slices] = _neighbourhood(crop.colours[:, *context.slices], own)
            local[slot] = resized(fields, shape, tile)
        costs[present] = _boundary_costs(np.ascontiguousarray(colours[:, *inner]), local, typical)

    return build


def only_near(changed: Bools, build: Builder, marks: Marks, firmly: bool) -> Builder:
    """Hold the previous mask, pixel for pixel, but near the working cells that `changed`."""
    previous = marks.mask
    free = blurred(changed[None], BAND, passes=1)[0] > 0
    rows, columns = (cells_of(size, n) for size, n in zip(marks.shape, free.shape, strict=True))
    price = np.float32(np.inf if firmly else 3 * _SETTLED)

    def build_near(tile: Rect, costs: Floats, weights: Floats) -> None:
        held = ~free[rows[tile.slices[0]]].take(columns[tile.slices[1]], axis=1)
        if not held.all():
            build(tile, costs, weights)
        for plane, cost in enumerate(costs):
            np.copyto(
                cost, np.where(previous[tile.slices] == plane, np.float32(0), price), where=held
            )

    return build_near


def _neighbourhood(colours: Floats, own: Bools) -> Floats:
    """A label's share of each cell's surroundings, and its colour nearby, rim aside."""
    inside = own[None].astype(np.float32)
    share = blurred(inside, 1)
    trust = inside * share**8
    sums = blurred(np.concatenate([trust, trust * colours]), BAND)
    return np.concatenate([share, sums[1:] / (sums[0] + np.float32(1e-20))])


def _boundary_costs(colours: Floats, local: Floats, noise: float) -> Floats:
    """`local` is (labels, 1 + D, h, w): each label's share, then its colour."""
    share, gaps = local[:, 0], local[:, 1:] - colours
    misfits = np.einsum("kdhw,kdhw->khw", gaps, gaps)
    near = share > 0.01
    total = np.float32(2 * noise) + (misfits * near).sum(axis=0)
    return np.where(near, _PULL * (1 - share) + _COLOUR * misfits / total, _SETTLED)
