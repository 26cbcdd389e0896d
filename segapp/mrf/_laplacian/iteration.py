"""One step of reweighted ℓp-box ADMM on a graph.

    y₁ = box or simplex(x + z₁/ρ₁)
    y₂ = sphere(x + z₂/ρ₂)
    y₃ = max(0, d − Cx − z₃/ρ₃)
    L  = the Laplacian with the weights w / max(|xᵢ − xⱼ|, ε)
    (L + (ρ₁ + ρ₂)M + ρ₃C'C) x = M(ρ₁y₁ + ρ₂y₂ − z₁ − z₂) + C'(ρ₃(d − y₃) − z₃) − b
    each z += ρ · its residual

The line for L is new, and so is M. That diagonal holds each node's *mass*, the largest force
that its edges and costs can put on it, so that one ρ suits nodes of any size.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from segapp.lpbox._projections import project_simplices, sphere_scale
from segapp.mrf._laplacian import pcg
from segapp.mrf._laplacian.graph import Floats, Graph
from segapp.mrf._laplacian.rows import Inequalities
from segapp.mrf._problem import cheapest

_PCG_STEPS = 8
_LEAST_MASS = 0.02  # As a share of a typical node's
# A cost above twice a node's edges decides nothing more, unless a multiplier works against it.
_HEADROOM, _HEADROOM_WITH_ROWS = 1.0, 10.0
_ROW_LENGTH = 2.0
# Below p = 1 the sphere has spikes, and its factor has no limit while many shares are near ½.
_MOST_STRETCH = 2.0
_TINY = 1e-20


@dataclass(frozen=True)
class Penalties:
    """The settings of one step."""

    box: float  # ρ₁, and ρ₃
    sphere: float  # ρ₂
    softness: float  # ε


class Iteration:
    """ADMM's variables on one graph, as (planes, nodes). Two labels share the plane of label 1.

    `discount` multiplies the weight of every edge.
    """

    def __init__(self, graph: Graph, rows: Inequalities | None, p: float, discount: float) -> None:
        self._graph, self._p = graph, p
        costs = np.ascontiguousarray((graph.pulls if rows is None else graph.costs).T)
        shares_plane = len(costs) == 2
        self._forbidden = costs == np.inf
        fixed = self._forbidden.sum(0) == len(costs) - 1
        self._fixed = np.flatnonzero(fixed)
        self._free = (~fixed[None] if shares_plane else ~(fixed | self._forbidden)).astype("f4")

        excess = costs - cheapest(costs)
        typical = _typical_force(graph.degrees, excess)
        headroom = _HEADROOM if rows is None else _HEADROOM_WITH_ROWS
        excess = np.minimum(excess, 2 * graph.degrees + headroom * typical)
        largest = np.where(self._forbidden, 0, excess).max(0)
        self._mass = graph.degrees + largest + _LEAST_MASS * typical
        self._linear = excess[1:] - excess[:1] if shares_plane else excess
        # With a plane for each label, a cut edge shows in two of them.
        self._weights = graph.weights * np.float32(discount if shares_plane else discount / 2)

        shape = self._linear.shape
        self._rows, self._limits, self._row_scales = _scaled(rows, self._free / self._mass)
        self._row_diagonal = self._rows.power(2).sum(axis=0).reshape(shape)
        self.x = np.full(shape, 1 / len(costs), np.float32)
        self.y1 = self._onto_box(self.x).copy()
        self.z1, self.z2, self._move = np.zeros((3, *shape), np.float32)
        self.z3 = np.zeros_like(self._limits)
        self._room = pcg.Room.of(shape, len(graph.weights))

    @property
    def unit(self) -> float:
        """What a ρ of 1 is for an average pixel, in the graph's energy."""
        return float(self._mass.sum() / self._graph.sizes.sum())

    def start_from_coarser(self, coarser: "Iteration", parents: NDArray[np.integer]) -> None:
        """Go on from the iterate of a graph in which each node was part of one of `parents`."""
        self.x = coarser.x.take(parents, axis=1)
        self.y1 = coarser.y1.take(parents, axis=1)
        force_per_pixel = coarser.z1 * (coarser._mass / coarser._graph.sizes)
        self.z1 = force_per_pixel.take(parents, axis=1) * (self._graph.sizes / self._mass)
        self.z3 = coarser.z3 * coarser._row_scales / self._row_scales

    def step(self, rho: Penalties) -> None:
        """Update y, x and z once."""
        x, graph, rows = self.x, self._graph, self._rows
        y1 = self.y1 = self._onto_box(x + self.z1 / rho.box)
        y2 = self._onto_sphere(x + self.z2 / rho.sphere)
        pull = rho.box * (y1 - x) + rho.sphere * (y2 - x) - self.z1 - self.z2
        pull = self._mass * pull - self._linear
        if len(self._limits):
            totals = rows @ x.ravel()
            targets = np.minimum(totals + self.z3 / rho.box, self._limits)  # d − y₃
            pull -= ((self.z3 + rho.box * (totals - targets)) @ rows).reshape(x.shape)

        edges = pcg.Sparse(graph.starts, graph.neighbours, self._weights)
        stiffness = (rho.box + rho.sphere) * self._mass
        pcg.reweight(edges, x, rho.softness, stiffness, pull, self._room)
        inverse = self._free / (self._room.diagonal + rho.box * self._row_diagonal)
        constraints = pcg.Sparse(rows.indptr.view("u4"), rows.indices.view("u4"), rows.data)
        pcg.solve(edges, constraints, rho.box, inverse, pull, self._move, self._room, _PCG_STEPS)
        x += self._move

        self.z1 += rho.box * (x - y1)
        self.z2 += rho.sphere * (x - y2)
        if len(self._limits):
            self.z3 += rho.box * (rows @ x.ravel() - targets)

    def _onto_box(self, point: Floats) -> Floats:
        """Move `point` to the nearest shares that give each forbidden label 0."""
        if len(point) == 1:
            point.clip(0, 1, out=point)
            point[0, self._fixed] = self._forbidden[0, self._fixed]
        else:
            np.copyto(point, -np.inf, where=self._forbidden)
            project_simplices(point)
        return point

    def _onto_sphere(self, point: Floats) -> Floats:
        """Rescale `point` about ½ until Σ mᵢ|2yᵢ − 1|ᵖ = Σ mᵢ, as on every binary point."""
        offsets, p = point - np.float32(0.5), self._p
        lengths = np.abs(offsets)
        if (peak := float(lengths.max())) < _TINY:
            return point
        # Powers of numbers up to 1 cannot overflow, and the floor keeps denormals away.
        powers = np.maximum(lengths / peak, _TINY ** (1 / max(p, 1))) ** p
        summed, whole = float((powers * self._mass).sum()), len(point) * float(self._mass.sum())
        factor = sphere_scale(summed, whole, p) / (2 * peak)
        offsets *= min(factor, _MOST_STRETCH) if p < 1 else factor
        return offsets + np.float32(0.5)


def _typical_force(degrees: Floats, excess: Floats) -> float:
    """The mean weight of a node's edges, or a share of its costs where those dwarf it."""
    sample = excess.ravel()[:: 1 + excess.size // 1009]
    sample = sample[(sample > 0) & (sample < np.inf)]
    cost = float(np.median(sample)) if sample.size else 0.0
    weight = float(degrees.mean())
    return max(weight, min(cost / 4, 100 * weight or np.inf)) or 1.0


def _scaled(rows: Inequalities | None, mobility: Floats) -> tuple[sparse.csr_array, Floats, Floats]:
    """The matrix and the limits with all rows of one length, so that one ρ suits them all, and
    the factor of each row. `mobility` is 1 / mass, and 0 for a share that is fixed."""
    if rows is None:
        empty = np.zeros(0, np.float32)
        return sparse.csr_array((0, mobility.size), dtype=np.float32), empty, empty
    lengths = np.sqrt(rows.matrix.power(2) @ mobility.ravel())
    scales = _ROW_LENGTH / np.where(lengths > 0, lengths, 1)
    matrix = sparse.csr_array(sparse.diags_array(scales) @ rows.matrix, dtype=np.float32)
    matrix.indices, matrix.indptr = sparse.safely_cast_index_arrays(matrix, np.int32)
    return matrix, (scales * rows.limits).astype(np.float32), scales.astype(np.float32)
