"""Fits the network that weighs the cut-out's estimates of alpha, and writes assets/matte.json.

python -m benchmarks.fit_matte

It sees the real photos that are not held out, and composites. It takes about two minutes.
"""

import io
import json
from collections.abc import Iterator

import numpy as np
from PIL import Image
from scipy import ndimage

from benchmarks.mattes import blob, brushed, composite, fur, layer, real, rough_mask
from segapp._base.assets import asset_path
from segapp._matting.cut import REACH
from segapp._matting.matte import Trimap, edge_depth, evidence, shares

HIDDEN = 24
PIXELS_A_CASE = 8000
SHAPE = (200, 240)
LAYERS = [
    ("#c87828", "#1e50b4"),
    ("#283c28", "#f0f0e6"),
    ("#b4b4b4", "#505050"),
    ("coffee", "#78a0dc"),
    ("astronaut", "hubble_deep_field"),
    ("coffee", "immunohistochemistry"),
    ("immunohistochemistry", "astronaut"),
]
Example = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def as_jpeg(photo: np.ndarray) -> np.ndarray:
    Image.fromarray(photo).save(file := io.BytesIO(), "JPEG", quality=88)
    return np.array(Image.open(file))


def example(
    photo: np.ndarray,
    alpha: np.ndarray,
    mask: np.ndarray,
    brush: int,
    weight: float,
    uncertain=None,
) -> Example:
    """Estimates, cues, truth and weights of a sample of pixels, mostly of those that matter."""
    colours = photo / np.float32(255)
    if uncertain is None:
        uncertain = brushed(alpha, mask, brush) & (brush > 0)
        if brush > 5:  # People brush over hard edges too.
            uncertain[: len(mask) // 3] |= edge_depth(mask)[: len(mask) // 3] <= brush
    trimap = Trimap.of(mask, uncertain, REACH)
    found = evidence(colours, trimap, lambda: None)
    estimates, cues, truth = found.estimates, found.cues, alpha[trimap.band]
    chance = np.abs(estimates - truth[:, None]).mean(1, dtype=float) + 0.004
    chance /= chance.sum()
    at = np.random.default_rng(0).choice(len(truth), PIXELS_A_CASE, p=chance)
    hard_error = max(np.abs(mask - alpha).sum(), 0.15 * (trimap.depth <= 1).sum())
    if brush > 5:  # But mostly where it is needed.
        weight *= min(1, 0.2 + 2 * np.abs(mask - alpha)[trimap.depth > 3].sum() / hard_error)
    weights = weight / (chance[at] * PIXELS_A_CASE * hard_error)
    return estimates[at], cues[at], truth[at], np.float32(weights)


def real_examples() -> Iterator[Example]:
    for number, case in enumerate(it for it in real() if not it.held_out):
        photo, alpha = case.photo, case.alpha
        for brushes in ((0, 0), (5, 6 + 2 * number)):
            yield example(photo, alpha, alpha > 0.5, brushes[0], 1)
            yield example(as_jpeg(photo), alpha, rough_mask(alpha, number), brushes[1], 1)
        blur = 1 + number % 3  # Out of focus.
        photo, alpha = (
            ndimage.gaussian_filter(photo, (blur, blur, 0)),
            ndimage.gaussian_filter(alpha, blur),
        )
        yield example(as_jpeg(photo), alpha, rough_mask(alpha, number), number % 2 * 12, 0.5)


def composed_examples() -> Iterator[Example]:
    drawn = np.zeros(SHAPE, np.float32)  # Hard and thin, as in a drawing.
    drawn[30:32, 20:200] = drawn[60:64, 50:54] = drawn[100:170, 60:180] = drawn[40:190, 215] = 1
    furs = [fur(SHAPE, 9, 400, seed=1), fur(SHAPE, 25, 200, seed=2)]
    for row, names in enumerate(LAYERS):
        blurs = 0.35 * 2 ** (np.arange(8) / 2 + row / 14)
        for place, alpha in enumerate([drawn, *furs, *(blob(SHAPE, it) for it in blurs)]):
            # Every other pair is as smooth as a piece of a large photo.
            size = (2000, 2400) if (row + place) % 2 else SHAPE
            front, back = (
                layer(it, size)[size[0] // 2 - 100 :, size[1] // 2 - 120 :] for it in names
            )
            photo = composite(alpha, front[:200, :240], back[:200, :240])
            yield example(photo, alpha, alpha > 0.5, 10 * ((row + place) % 3 == 0), 0.3)
    for name in ("#808080", "coffee", "astronaut"):  # An edge that cannot be seen.
        alpha = blob(SHAPE, 0.5)
        yield example(composite(alpha, *[layer(name, SHAPE)] * 2), alpha, alpha > 0.5, 0, 0.3)


def clogged_examples() -> Iterator[Example]:
    """Masks that hold the background between tufts and in holes, which the brush must clear."""
    pairs = [(it.photo, it.alpha) for it in real() if not it.held_out]
    for row, (front, back) in enumerate(LAYERS):
        holed = blob(SHAPE, 0.7)
        holed[80 : 86 + 2 * row, 90:104] = holed[115:120, 100:150] = 0
        for alpha in (ndimage.gaussian_filter(holed, 0.5), fur(SHAPE, 30, 90, seed=row)):
            pairs.append((composite(alpha, layer(front, SHAPE), layer(back, SHAPE)), alpha))
    for photo, alpha in pairs:
        mask = ndimage.minimum_filter(ndimage.maximum_filter(alpha > 0.4, 15), 15)
        yield example(photo, alpha, mask, 6, 0.7)


def loose_examples() -> Iterator[Example]:
    """Masks that cut through hair, under a wide brush that misses some of it."""
    for number, case in enumerate(it for it in real() if not it.held_out):
        level = ndimage.gaussian_filter(np.random.default_rng(number).random(case.alpha.shape), 20)
        level = (0.6 + 0.25 * (level - level.mean()) / level.std()).clip(0.15, 0.93)
        mask = ndimage.gaussian_filter(case.alpha, 2) > level
        mask = ndimage.gaussian_filter(np.float32(mask), 4) > 0.5
        soft = ndimage.gaussian_filter(np.abs(case.alpha - mask) * (edge_depth(mask) > 2), 8) > 0.04
        uncertain = ndimage.maximum_filter(soft, 25)
        yield example(as_jpeg(case.photo), case.alpha, mask, 6, 2, uncertain)


def fit(cases: list[Example], hidden: int = HIDDEN, steps: int = 12000) -> list[np.ndarray]:
    """Adam on the absolute error of alpha."""
    estimates, cues, truth, weights = map(np.concatenate, zip(*cases, strict=True))
    mean, spread = cues.mean(0), cues.std(0)
    cues, weights = (cues - mean) / spread, weights / weights.mean()
    random = np.random.default_rng(0)
    shapes = ((cues.shape[1] + 1, hidden), (hidden + 1, estimates.shape[1]))
    layers = [np.float32(random.normal(0, 0.15, shape)) for shape in shapes]
    speeds, sizes = ([np.zeros_like(it) for it in layers] for _ in range(2))
    for step in range(steps):
        at = random.integers(len(truth), size=1024)
        share, active = shares(cues[at], layers)
        alpha = (share * estimates[at]).sum(1)
        slope = np.clip((alpha - truth[at]) / 0.01, -1, 1) * weights[at] / len(at)
        outer = slope[:, None] * share * (estimates[at] - alpha[:, None])
        inner = outer @ layers[1][:-1].T * (active > 0)
        for it, speed, size, given, back in zip(
            layers, speeds, sizes, (cues[at], active), (inner, outer), strict=True
        ):
            gradient = np.vstack([given.T @ back, back.sum(0)]) + 1e-5 * it
            speed += 0.1 * (gradient - speed)
            size += 0.01 * (gradient**2 - size)
            it -= 0.01 * (1 - step / steps) * speed / (np.sqrt(size) + 1e-9)
    layers[0][:-1] /= spread[:, None]
    layers[0][-1] -= mean @ layers[0][:-1]
    return layers


def write(layers: list[np.ndarray]) -> None:
    rows = (
        ",\n".join(json.dumps([round(x, 3) for x in row]) for row in it.tolist()) for it in layers
    )
    asset_path("matte.json").write_text("[[\n" + "\n], [\n".join(rows) + "\n]]\n")


if __name__ == "__main__":
    write(fit([*real_examples(), *composed_examples(), *clogged_examples(), *loose_examples()]))
