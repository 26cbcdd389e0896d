"""The appearance model: each label's mixture, and a detector for each but the background."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from segapp._segment.image.domain import Domain
from segapp._segment.image.edges import squared_steps
from segapp._segment.image.features import Places, colours_at, radius_under, smoothed
from segapp._segment.image.illumination import Expectation, Survey
from segapp._segment.image.resample import Bools, Floats, evenly, resized
from segapp._segment.marks import Marks
from segapp._segment.terms.appearance.detector import Detector, Example, Filtered, discriminant
from segapp._segment.terms.gmm import Mixture

_SAMPLES = 1000
# Larger things are looked at in a reduced image, where their radius is this.
_RADIUS = 10
# At most this share of the background's strokes is taken to have slipped onto objects.
_SLIPPED = 0.13
_UNSTROKED = 30.0

Check = Callable[[], None]
# By plane, work of the fit that need not be done again.
Kept = dict[int, list[Filtered]]


@dataclass(frozen=True, eq=False)
class Appearance:
    """What each label looks like, as learnt from strokes.

    `ground` is the plane that the others lie on, and `step` the pixels to a cell.
    """

    ground: int
    radius: float
    step: float
    expected: Expectation | None
    mixtures: dict[int, Mixture]
    detectors: dict[int, Detector]

    @property
    def thin(self) -> bool:
        return any(detector.thin for detector in self.detectors.values())

    def costs(self, planes: Floats, count: int, check: Check, kept: Kept | None = None) -> Floats:
        """The unary costs, (K, h, w), for an image's `planes_of`."""
        costs = np.full((count, *planes.shape[1:]), _UNSTROKED, np.float32)
        costs[self.ground] = 0
        ground = self.mixtures[self.ground].cost(planes)
        odds = np.full_like(ground, -np.inf)
        for plane, detector in self.detectors.items():
            costs[plane] = self.mixtures[plane].cost(planes)
            found = detector.log_odds(
                with_odds(planes, ground - costs[plane]), check, (kept or {}).get(plane, ())
            )
            odds = np.maximum(odds, found)
        # The detectors say whether there is a thing, and the mixtures which.
        things = list(self.detectors)
        costs[things] = np.minimum(costs[things] - costs[things].min(axis=0), 8) - odds
        return costs


def fit(taught: Sequence[tuple[Domain, Marks]], check: Check) -> tuple[Appearance, Floats, Kept]:
    """Learn from images whose marks have the same planes. Also gives the first's `planes_of`."""
    places = [_places(*each) for each in taught]
    (crop, marks), first = taught[0], places[0]
    ground = 0
    if not (marks.has_background and 0 in first):  # The label that most of the image resembles.
        survey = Survey(crop, marks.excluded, 0)
        ground = max(first, key=lambda plane: survey.commonness(first[plane]))

    def sizes() -> dict[int, tuple[float, bool]]:
        shown = [(k, image[0], at[k]) for image, at in zip(taught, places, strict=True) for k in at]
        firsts = {k: (image, at) for k, image, at in reversed(shown) if k != ground}
        return {k: radius_under(*firsts[k]) for k in sorted(firsts)}

    measured = sizes()
    radius = min(size for size, _ in measured.values())
    expected, places[0] = Survey(crop, marks.excluded, radius).marked(first, ground)
    if any(len(places[0][k][0]) < 0.7 * len(first[k][0]) for k in first):
        measured = sizes()
        radius = min(size for size, _ in measured.values())
    step = min(radius / _RADIUS, np.sqrt(crop.rect.area) / 200)
    step = float(step if step > 1.3 else 1)
    images = []
    others: dict[int, list[Floats]] = {k: [] for k in measured}
    for (crop, marks), at in zip(taught, places, strict=True):
        check()
        images.append(planes_of(crop, marks, step, expected, at.get(ground)))
        (height, width), grid = marks.shape, images[-1].shape[1:]
        stroke = ndimage.label(marks.strokes == ground + 1)[0][at[ground]] if ground in at else None
        at |= {k: (y * grid[0] // height, x * grid[1] // width) for k, (y, x) in at.items()}
        if stroke is not None and len(at) > 1:
            seen = {k: _on_things(images[-1], at[k], at[ground], stroke) for k in at if k != ground}
            for k, (_, other) in seen.items():
                others[k].append(images[-1][:-1, *at[ground]][:, other])
            meant = ~np.any([slipped for slipped, _ in seen.values()], axis=0)
            meant |= meant.mean() < 0.5
            at[ground] = at[ground][0][meant], at[ground][1][meant]
    pairs = list(zip(images, places, strict=True))
    fitted = _mixtures(
        {k: np.hstack([x[:, *at[k]] for x, at in pairs if k in at]) for k in [ground, *measured]}
    )
    detectors: dict[int, Detector] = {}
    kept: Kept = {}
    nowhere = np.empty(0, int), np.empty(0, int)
    for plane, (size, by_texture) in measured.items():
        examples = [
            Example(
                with_odds(image, fitted[ground].cost(image) - fitted[plane].cost(image)),
                at.get(plane, nowhere),
                at.get(ground, nowhere),
            )
            for image, at in zip(images, places, strict=True)
        ]
        detectors[plane] = Detector.fit(examples, size, step, by_texture, check)
        kept = kept or {plane: examples[0].kept}
        if others[plane] and not detectors[plane].thin:
            own = np.hstack([example.planes[:-2, *example.own] for example in examples])
            detectors[plane] = detectors[plane].ruling_out(np.hstack(others[plane]), own)
    return Appearance(ground, radius, step, expected, fitted, detectors), images[0], kept


def planes_of(
    crop: Domain, marks: Marks, step: float, expected: Expectation | None, ground: Places | None
) -> Floats:
    """The feature planes of an image.

    Colours in even light, then roughness, which is always taken at full resolution.
    """
    shape = tuple(max(1, round(side / step)) for side in crop.rect.shape)
    colours = crop.space.convert(crop.pixels)
    rough = resized(np.sqrt(squared_steps(colours)[:2].sum(axis=0, keepdims=True)), shape)
    colours = resized(colours, shape)
    if expected is not None:
        survey = Survey(crop, marks.excluded, expected.radius)
        lighting = survey.lighting(expected, ground)
        colours, rough = lighting.evened(colours), rough * np.median(lighting.gains)
    rough = 8 * np.sqrt(smoothed(rough, 1.4))
    return np.concatenate([smoothed(colours, 0.6), rough])


def with_odds(planes: Floats, odds: Floats) -> Floats:
    """Add the mixtures' log-odds to the feature planes.

    Softened, and on about the scale of the colours.
    """
    return np.concatenate([planes, 10 * np.arcsinh(odds.clip(-30, 30) / 2)[None]])


def _places(crop: Domain, marks: Marks) -> dict[int, Places]:
    """A sample of each plane's strokes. Where one plane has them all, the background is guessed."""
    marked, width = np.flatnonzero(marks.strokes != 0), marks.shape[1]
    planes = marks.strokes.ravel()[marked] - 1
    places = {
        int(k): np.divmod(evenly(marked[planes == k], _SAMPLES), width) for k in np.unique(planes)
    }
    if len(places) == 1 and 0 not in places:
        anywhere = evenly(np.arange(marks.strokes.size), 2 * _SAMPLES)
        own = np.median(colours_at(crop, *places[int(planes[0])]), axis=1, keepdims=True)
        unlike = np.linalg.norm(colours_at(crop, *np.divmod(anywhere, width)) - own, axis=0)
        low, high = np.quantile(unlike, [0.4, 0.9], method="nearest")
        places[0] = np.divmod(anywhere[(unlike >= low) & (unlike <= high)], width)
    return places


def _on_things(planes: Floats, own: Places, ground: Places, stroke: NDArray) -> tuple[Bools, Bools]:
    """Which of the background's places have slipped onto a label's things, and which rule out
    things of another kind: those of a whole `stroke` on something that is unlike the label's.
    """
    things, seen = planes[:, *own], planes[:, *ground]
    level, middle = np.median(seen, axis=1), np.median(things, axis=1)
    axis = discriminant(things, seen)
    along = axis @ (seen - level[:, None]) / max(float(axis @ (middle - level)), 1e-3)
    noise = 1.5 * float(np.median(abs(along)))
    suspect = along > 0.15 + 2 * noise
    counts = np.bincount(stroke)
    gaps = KDTree(things[:-1].T).query(seen[:-1].T)[0] / (np.linalg.norm(middle - level) + 1e-3)
    meant, other = (
        suspect
        & ((np.bincount(stroke, suspect & (gaps > gap)) > 0.7 * counts) & (counts > 3))[stroke]
        for gap in (0.45, 0.7)
    )
    suspect &= ~meant
    if suspect.mean() > 1.2 * _SLIPPED:  # So much is a part of the background.
        suspect &= along > 0.6
    if suspect.any():  # With the rims beside them.
        points = np.transpose(ground)
        near = KDTree(points[suspect]).query(points)[0] < 6
        suspect |= near & ~meant & (along > 0.02 + 1.5 * noise)
    along[~suspect] = 0
    return along > max(0, np.quantile(along, 1 - _SLIPPED)), other


def _mixtures(samples: dict[int, Floats]) -> dict[int, Mixture]:
    """Mixtures blurred in proportion to the labels' differences.

    A few strokes never show a label's whole range, and equally wide models meet half way, which
    is where the edge of a blurred particle lies.
    """
    means = np.stack([x.mean(axis=1) for x in samples.values()])
    gaps = np.linalg.norm(means[:, None] - means, axis=-1)[np.triu_indices(len(means), 1)]
    noise = min(float(np.sqrt(x.var(axis=1).mean())) for x in samples.values())
    blur = max(0.16 * float(gaps.min()), 0.5 * noise, 0.3)
    return {plane: Mixture.fit(x, 4, blur) for plane, x in samples.items()}
