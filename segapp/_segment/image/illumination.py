"""Uneven lighting: the level of the background across an image, and how contrast follows it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from segapp._segment.image.domain import Domain
from segapp._segment.image.features import Places, colours_at
from segapp._segment.image.resample import Bools, Floats, Shape, cells_of, resized, within

_MOST_BLOCKS = 600
_ENOUGH = 25


@dataclass(frozen=True, eq=False)
class Expectation:
    """What strokes have shown of the background, and of the objects on it."""

    radius: float
    level: Floats  # (D,) the background's colour
    contrast: Floats  # (D,) of the faintest object
    reach: float  # A colour within this of the level is background.
    share: float  # The background's, of the image
    amplitude: float = 0.0  # Typical contrast of all that stands out


@dataclass(frozen=True, eq=False)
class Lighting:
    """The uneven lighting of one image.

    On a coarse grid: the background's colour (D, h, w), and the gain that evens out contrast.
    """

    levels: Floats
    gains: Floats

    def evened(self, colours: Floats) -> Floats:
        """The contrast of a whole image's (D, h, w) colours against the background."""
        shape = colours.shape[1:]
        return (colours - resized(self.levels, shape)) * resized(self.gains, shape)


class Survey:
    """Colours at a lattice of pixels, in blocks that are larger than things of this radius."""

    def __init__(self, crop: Domain, excluded: Bools | None, radius: float) -> None:
        self.crop, self.radius, shape, area = crop, radius, crop.rect.shape, crop.rect.area
        self.grid = within(shape, int(np.clip(area / max(200, 2 * radius**2), 1, _MOST_BLOCKS)))
        # A larger image needs more samples to meet enough of its particles.
        side = int(np.clip(np.sqrt(area) / 250, 6, 16))
        rows, columns = (cells_of(n * side, size) for n, size in zip(self.grid, shape, strict=True))
        blocks = (*self.grid, side, side)
        rows = np.broadcast_to(rows.reshape(-1, 1, side, 1), blocks).ravel()
        columns = np.broadcast_to(columns.reshape(1, -1, 1, side), blocks).ravel()
        self.samples = colours_at(crop, rows, columns).reshape(-1, *self.grid, side * side)
        usable = np.ones(len(rows), bool) if excluded is None else ~excluded[rows, columns]
        self.usable = usable.reshape(*self.grid, -1)

    def commonness(self, places: Places) -> float:
        """How much of the blocks that strokes cross has the strokes' colour."""
        known = self._by_block(places)
        crossed = ~np.isnan(known[0])
        gaps = np.linalg.norm(self.samples[:, crossed] - known[:, crossed, None], axis=0)
        return float(np.sqrt(crossed.sum()) / (gaps.mean() + 1))

    def marked(
        self, places: dict[int, Places], ground: int
    ) -> tuple[Expectation | None, dict[int, Places]]:
        """What strokes show of the lighting, and the strokes without their slips off objects."""
        colours = {plane: colours_at(self.crop, *at) for plane, at in places.items()}
        known = self._known(places[ground])
        reach = 0.0
        # With no reach, known levels only spread. The contrast measured then is rough, so the
        # next reach is kept wide enough to follow any lighting.
        for least_reach in (6.0, 0.5):
            levels = self._followed(known, reach)
            above = {k: colours[k] - _at(levels, places[k], self.crop.rect.shape) for k in places}
            spread = 3 * float(np.quantile(np.linalg.norm(above.pop(ground), axis=0), 0.3))
            meant = {k: _meant(x, 2 * spread + 0.5) for k, x in above.items()}
            contrast = min(
                (np.median(x[:, meant[k]], axis=1) for k, x in above.items()), key=np.linalg.norm
            )
            size = float(np.linalg.norm(contrast))
            reach = max(min(0.35 * size, 5.0), 0.12 * size, 2 * spread, least_reach)
        hues = np.diff(np.quantile(colours[ground][1:], [0.12, 0.88], axis=1), axis=0) / 2.35
        if np.linalg.norm(hues) > max(0.25 * size, 3):
            return None, places  # A background of several colours is scenery, not lighting.
        levels = self._followed(known, reach)
        share = float(np.mean(np.linalg.norm(self.samples - levels[..., None], axis=0) < reach))
        expected = Expectation(self.radius, np.median(levels, axis=(1, 2)), contrast, reach, share)
        if (amplitudes := self._contrasts(levels, expected)) is not None:
            expected = replace(expected, amplitude=float(np.median(amplitudes)))
        return expected, places | {k: (places[k][0][m], places[k][1][m]) for k, m in meant.items()}

    def lighting(self, expected: Expectation, ground: Places | None) -> Lighting:
        """Estimate an image's lighting.

        Of an image like the `expected`, from its background strokes if it has any.
        """
        known = self._guessed(expected) if ground is None else self._known(ground)
        levels = self._followed(known, expected.reach)
        amplitudes = self._contrasts(levels, expected)
        if amplitudes is None or not expected.amplitude:
            return Lighting(levels, np.ones((1, *self.grid), np.float32))
        # Exposure may differ, but an image of nothing but faint dirt must stay empty.
        typical = float(np.median(amplitudes))
        exposure = float(np.clip(expected.amplitude / typical, 0.4, 2.2))
        return Lighting(levels, exposure * typical / amplitudes)

    def _by_block(self, places: Places) -> Floats:
        """The median colour of the places in each block, NaN where there are none."""
        colours, shape = colours_at(self.crop, *places), self.crop.rect.shape
        rows, columns = (places[axis] * self.grid[axis] // shape[axis] for axis in (0, 1))
        known = np.full((len(colours), *self.grid), np.nan, np.float32)
        for row, column in set(zip(rows.tolist(), columns.tolist(), strict=True)):
            here = (rows == row) & (columns == column)
            known[:, row, column] = np.median(colours[:, here], axis=1)
        return known

    def _known(self, ground: Places) -> Floats:
        """The background's level in the blocks that its strokes cross.

        A background stroke may lie on a thing, which tells nothing of the lighting.
        """
        known = self._by_block(ground)
        usual = ndimage.median_filter(np.median(self.samples, axis=-1), (1, 7, 7), mode="nearest")
        oddness = np.linalg.norm(known - usual, axis=0)
        # Where things crowd, the usual colour is theirs; most of the strokes are still right.
        stray = np.linalg.norm(known - np.nanmedian(known, axis=(1, 2), keepdims=True), axis=0)
        oddness[stray > 4 * np.nanmedian(stray) + 4] = np.nan
        return np.where(oddness <= 3 * np.nanmin(oddness) + 4, known, np.nan)

    def _guessed(self, expected: Expectation) -> Floats:
        """The level in one block that looks like background, and NaN in the others."""
        flat = self.samples.reshape(len(expected.level), -1, self.samples.shape[-1])
        # In each block, a sample from the side that objects are not on.
        picks = np.argsort(np.tensordot(expected.contrast, flat, 1), axis=1)[:, flat.shape[2] // 3]
        blocks = np.arange(len(picks))
        clear = blocks[self.usable.reshape(len(picks), -1).all(axis=1)]
        blocks = clear if clear.size else blocks
        colours = flat[:, blocks, picks[blocks]]
        target = np.median(colours, axis=1) if expected.share > 0.55 else expected.level
        first = np.linalg.norm(colours - target[:, None], axis=0).argmin()
        known = np.full((len(flat), len(picks)), np.nan, np.float32)
        known[:, blocks[first]] = colours[:, first]
        return known.reshape(-1, *self.grid)

    def _followed(self, known: Floats, reach: float) -> Floats:
        """The level in every block, followed outward from those where it is known.

        Blocks that plainly continue the background go first; those that hide it go last.
        """
        done = ~np.isnan(known[0])
        levels = np.nan_to_num(known)
        while not done.all():
            sums = ndimage.uniform_filter(np.concatenate([levels, done[None]]), (1, 3, 3))
            front = np.nonzero((sums[-1] > 0.05) & ~done)
            rows, columns = front
            level, samples = (
                sums[:-1, rows, columns] / sums[-1][front],
                self.samples[:, rows, columns],
            )
            for _ in range(2):  # Mean shift, which leaves out the objects.
                near = ((samples - level[..., None]) ** 2).sum(axis=0) < reach**2
                near &= self.usable[front]
                support = near.mean(axis=1)
                mean = (samples * near).mean(axis=2) / np.maximum(support, 0.2)
                level = np.where(support >= 0.2, mean, level)
            support[support < 0.2] = 0
            fresh = support >= 0.75 * min(support.max(), 0.5)
            rows, columns = front[0][fresh], front[1][fresh]
            levels[:, rows, columns], done[rows, columns] = level[:, fresh], True
        # Odd reflection smooths without flattening a slope at the border.
        padded = np.pad(levels, ((0, 0), (1, 1), (1, 1)), "reflect", reflect_type="odd")
        return ndimage.gaussian_filter(padded, (0, 0.6, 0.6))[:, 1:-1, 1:-1].copy()

    def _contrasts(self, levels: Floats, expected: Expectation) -> Floats | None:
        """The contrast that objects have in each block, (1, h, w), if enough of them show.

        Shading multiplies contrast and haze does not. So contrast is taken as a line in the
        background's level, with the slope that makes all that stands out most alike.
        """
        size = float(np.linalg.norm(expected.contrast))
        if size < expected.reach:
            return None
        along = np.tensordot(expected.contrast / size, self.samples - levels[..., None], 1)
        below = -along[self.usable & (along < 0)]
        noise = 1.5 * np.median(below) if below.size else 0.0
        picks = np.flatnonzero((along > max(3.5 * noise, 0.15 * size)) & self.usable)
        if len(picks) < _ENOUGH:
            return None
        picks = picks[:: 1 + len(picks) // 3000]
        light = levels.sum(axis=0) if len(levels) == 2 else levels[0]
        light = (light - np.median(light)) / max(float(np.ptp(light)), size / 2)
        contrasts, lights = along.ravel()[picks], light.ravel()[picks // along.shape[-1]]

        def line(slope: float, at: Floats) -> Floats:
            return np.clip(1 + slope * at, 1 / 3, 3)

        def alikeness(slope: float) -> float:
            counts = np.histogram(np.log(contrasts / line(slope, lights) / size), 300, (-3, 3))[0]
            peaked = (ndimage.gaussian_filter1d(counts.astype(float), 3) ** 2).sum()
            return float(peaked * (1 - 0.05 * abs(slope)))  # In doubt, light leaves contrast be.

        slope = max(np.arange(-8, 21) / 10, key=alikeness)
        typical = np.quantile(contrasts / line(slope, lights), 0.7)
        return (typical * line(slope, light))[None].astype(np.float32)


def _at(levels: Floats, places: Places, shape: Shape) -> Floats:
    cells = [(places[axis] + 0.5) * levels.shape[axis + 1] / shape[axis] - 0.5 for axis in (0, 1)]
    return np.stack([ndimage.map_coordinates(x, cells, order=1, mode="nearest") for x in levels])


def _meant(contrasts: Floats, noise: float) -> Bools:
    """A brush is often wider than a particle. If a stroke is partly background and otherwise of
    one plainly different colour, only the latter was meant."""
    sizes = np.linalg.norm(contrasts, axis=0)
    meant = sizes > max(np.quantile(sizes, 0.92) / 2, noise)
    if (sizes < noise).mean() > 0.05 and meant.any():
        spread = np.hypot(np.sqrt(contrasts[:, meant].var(axis=1).sum()), noise)
        if np.linalg.norm(contrasts[:, meant].mean(axis=1)) > 2 * spread:
            return meant
    return np.ones(len(sizes), bool)
