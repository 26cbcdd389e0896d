"""Estimates alpha along a mask's edge, and wherever the refine brush has been.

No one estimate is right everywhere. The blurred mask is best on a clean edge, local colours find
single hairs, and closed-form matting follows wide soft parts. A small fitted network weighs them
at each pixel, by how sure each is and how well they agree nearby.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._base.assets import asset_path
from segapp._matting.colours import Floats, LocalColours, project
from segapp._matting.laplacian import Laplacian

Bools = NDArray[np.bool_]
Palette = tuple[LocalColours, LocalColours]  # The object's, and the background's.

CLEAR = 0.02  # Alpha this close to 0 or 1 is noise.
_BLURS = (0.75, 2.0, 5.0)
_SURE_DEPTH, _FAR_DEPTH = 9, 40
_ROUNDS = ((5e-5, 28), (6e-4, 14))  # The pull on closed-form matting, and its steps.


@dataclass(frozen=True)
class Trimap:
    """Which pixels are object, background or unknown.

    Alpha is the mask's, except within `reach` of its edge and where it is `uncertain`.
    """

    mask: Bools
    uncertain: Bools
    depth: Floats  # The distance from the mask's other side; 1 at its edge.
    band: Bools

    @staticmethod
    def of(mask: Bools, uncertain: Bools, reach: float) -> "Trimap":
        depth = edge_depth(mask)
        return Trimap(mask, uncertain, depth, (depth <= reach) | uncertain)


def edge_depth(mask: Bools) -> Floats:
    edge = np.zeros_like(mask)
    for plane, edges in ((mask, edge), (mask.T, edge.T)):
        differs = plane[1:] != plane[:-1]
        edges[1:] |= differs
        edges[:-1] |= differs
    if not edge.any():
        return np.full(mask.shape, 1e3, np.float32)
    return (ndimage.distance_transform_edt(~edge) + 1).astype(np.float32)


@dataclass(frozen=True)
class Evidence:
    """For each pixel of the band: rival `estimates` of alpha, and the `cues` that weigh them."""

    estimates: Floats
    cues: Floats
    palettes: list[Palette]


def estimate(
    colours: Floats, trimap: Trimap, check: Callable[[], None], palettes: Sequence[Palette] = ()
) -> tuple[Floats, list[Palette]]:
    """Alpha for (H, W, 3) `colours` in 0 to 1, and the palettes: those given, or else found."""
    alpha, found = trimap.mask.astype(np.float32), evidence(colours, trimap, check, palettes)
    alpha[trimap.band] = (shares(found.cues, _network())[0] * found.estimates).sum(1)
    return alpha, found.palettes


def pure_palette(colours: Floats, alpha: Floats, impurity: float) -> Palette:
    """The colours of the pixels that are nearly all object, and nearly all background.

    From the pixels whose neighbours, too, are that nearly pure.
    """
    front, back = (
        # Parts that are too thin to have such a pixel still say a little.
        LocalColours.fit(colours, (ndimage.minimum_filter(side, 3) > 1 - impurity) + 1e-4 * side**8)
        for side in (alpha, 1 - alpha)
    )
    return front, back


def evidence(
    colours: Floats, trimap: Trimap, check: Callable[[], None], given: Sequence[Palette] = ()
) -> Evidence:
    band, places, palettes = trimap.band, np.nonzero(trimap.band), list(given)
    hard = trimap.mask.astype(np.float32)
    side, depth, brushed = hard[band], trimap.depth[band], trimap.uncertain[band]
    blurred = [ndimage.gaussian_filter(hard, sigma, truncate=3)[band] for sigma in _BLURS]
    system, seen = Laplacian(colours, band, hard), colours[band].T
    mask_trust = np.where(brushed, 2, 8 * np.minimum(depth, 5)).astype(np.float32)
    alpha, fits, solved = blurred[0], [], []
    # Colours come from well off the edge, and then from all that the first round found pure.
    for round_, (pull, steps) in enumerate(_ROUNDS):
        check()
        if not given and round_ == 0:
            palettes.append(_distant_palette(colours, trimap))
        elif not given:
            hard[band] = alpha
            palettes.append(pure_palette(colours, hard, 0.07))
        front, back = palettes[round_]
        fits.append(fit := project(seen, front.at(places), back.at(places), alpha))
        # Matting is drawn to the mask and to the colours, each as far as it can be trusted.
        trust = 0.3 * fit[1] / (1 + fit[2] / 4)
        target = (mask_trust * blurred[0] + trust * fit[0]) / (mask_trust + trust)
        check()
        alpha = system.solve(target, pull * (mask_trust + trust), target, steps)
        solved.append(alpha)
    loose = solved[0]
    estimates = [side, *blurred, *(fit[0] for fit in fits), *solved[::-1]]
    doubts = [np.abs(estimate - side) for estimate in estimates[1:]]
    logs = [np.log1p(term) / 4 for fit in fits for term in fit[1:]]

    near = _Neighbourhood(places, band.shape)
    rim, beside = depth <= 1, (depth > 1.5) & (depth < 5)
    context = [
        near.mean(np.abs(loose - blurred[0]), rim),  # The edge is not where the mask has it.
        near.mean(np.abs(fits[0][0] - blurred[1]), depth < 5),
        near.mean(np.abs(loose - blurred[2]), depth < 9),
        near.mean(np.abs(loose - fits[0][0]), depth < 9),
        near.mean(doubts[1], rim),  # The mask is ragged.
        near.mean(doubts[-1], beside & (side > 0)),
        near.mean(doubts[-1], beside & (side == 0)),
        near.mean(doubts[-1], depth >= 5),
    ]
    cues = [side, brushed, 1 / depth, np.log(depth) / 3, *logs, *np.sqrt([*doubts, *context])]
    return Evidence(np.stack(estimates, 1), np.stack(cues, 1, dtype=np.float32), palettes)


def _distant_palette(colours: Floats, trimap: Trimap) -> Palette:
    """The colours of the object and the background, away from their edge.

    From well off the edge, less the pixels that look like the other side from further off.

    A mask holds sky between tufts and leaves hair outside, and a brush seldom covers it all.
    """
    depth = np.where(trimap.uncertain, np.minimum(trimap.depth, 16) / 4, trimap.depth)
    half = np.s_[::2, ::2]
    far = _sides(colours[half], trimap.mask[half], depth[half] / _FAR_DEPTH)
    places = np.nonzero(near := depth[half] < _FAR_DEPTH)
    front, back = (side.at(places) for side in far)
    alpha, precision, misfit = project(colours[half][near].T, front, back, np.full(1, 0.5))
    trust = precision / (1 + misfit / 4)
    agrees = np.ones(near.shape, np.float32)
    agrees[near] = np.exp(-trust * (alpha - trimap.mask[half][near]) ** 2 / 2) + 1e-3
    agrees = agrees.repeat(2, 0).repeat(2, 1)[: len(depth), : depth.shape[1]]
    return _sides(colours, trimap.mask, depth / _SURE_DEPTH, agrees)


def _sides(colours: Floats, mask: Bools, depth: Floats, weights: Floats | float = 1) -> Palette:
    """Pixels count in full from a `depth` of 1 on."""
    weights = weights * np.minimum(depth, 1) ** 6
    return LocalColours.fit(colours, weights * mask), LocalColours.fit(colours, weights * ~mask)


def shares(cues: Floats, layers: list[Floats]) -> tuple[Floats, Floats]:
    """Each estimate's share, and the hidden layer. A layer's last row is its bias."""
    hidden = np.maximum(cues @ layers[0][:-1] + layers[0][-1], 0)
    scores = hidden @ layers[1][:-1] + layers[1][-1]
    odds = np.exp(scores - scores.max(1, keepdims=True))
    return odds / odds.sum(1, keepdims=True), hidden


@cache
def _network() -> list[Floats]:
    """The weights that mix the estimates of alpha, from `python -m benchmarks.fit_matte`."""
    return [
        np.array(layer, np.float32) for layer in json.loads(asset_path("matte.json").read_bytes())
    ]


class _Neighbourhood:
    """Means over the band's pixels within about a dozen pixels."""

    def __init__(self, places: tuple[NDArray, ...], shape: tuple[int, ...]) -> None:
        self._places, self._shape = places, (-(-shape[0] // 4), -(-shape[1] // 4))
        self._cells = places[0] // 4 * self._shape[1] + places[1] // 4

    def mean(self, values: Floats, among: Bools) -> Floats:
        total, count = (
            ndimage.gaussian_filter(
                np.bincount(self._cells, value, np.prod(self._shape)).reshape(self._shape), 2.5
            )
            for value in (values * among, among)
        )
        return (total / (count + 0.01)).ravel()[self._cells]
