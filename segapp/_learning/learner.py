"""From examples to a model."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from segapp._base.cancel import IsCancelled, checker
from segapp._base.errors import SegappError
from segapp._base.waits import waiting
from segapp._learning import survey
from segapp._learning.background import with_background
from segapp._learning.examples import Example
from segapp._learning.exposure import Exposure
from segapp._learning.model import Model
from segapp._learning.recent import Recent
from segapp._learning.training import train
from segapp._segment.result import NeedStrokes

# More would slow learning again, for little gain.
MOST_EXAMPLES = 16
_MOST_CLASSES = 254
# With less of every image known to be background, the rest of it has to be presumed.
_KNOWN_BACKGROUND = 0.5
# Such examples do not show how closely their objects stand, so some crowding is allowed for.
_UNKNOWN_CROWDING = 0.35

_surveys: Recent[survey.Survey] = Recent(2 * MOST_EXAMPLES)


def learned(
    examples: Iterable[Example],
    pretrained: bool = False,
    cancelled: IsCancelled = None,
    *,
    prior: str | None = None,
    channels: Sequence[int] | None = None,
    smoothness: float = 1.0,
) -> Model:
    """Train a model. Give the examples oldest first, and in the same order when learning again.

    `prior` is the object model that parts objects: by default SAM if `pretrained`, and else none.
    """
    check = checker(cancelled)
    kept = [replace(example, image=example.image.only(channels)) for example in _latest(examples)]
    ids = sorted({class_id for example in kept for class_id in example.ids})
    if not ids:
        raise NeedStrokes("Nothing is labelled yet; label an object or a region in one image.")
    if len(ids) > _MOST_CLASSES:
        raise SegappError(
            f"The examples have {len(ids):,} classes, and a model learns at most {_MOST_CLASSES}; "
            "give object numbers as instances, and their classes as labels."
        )
    with waiting("Learning from the labelled images", len(kept) + 1) as wait:
        exposure = Exposure.of([example.image for example in kept])
        kept = [replace(example, image=exposure.matched(example.image)) for example in kept]
        surveys = [_surveyed(example) for example in kept]
        things, radius = survey.things_in(surveys), survey.thinnest(surveys)
        step = survey.working_step(radius, kept)
        has_background = any(seen.background for seen in surveys)
        is_partial = all(seen.known < _KNOWN_BACKGROUND or not seen.background for seen in surveys)
        if is_partial and (things or (len(ids) == 1 and not has_background)):
            kept = [with_background(example, exposure, step, pretrained, check) for example in kept]
            has_background = any((example.labels == 0).any() for example in kept)
            things = things and replace(things, crowding=max(things.crowding, _UNKNOWN_CROWDING))
        if not has_background and (things or len(ids) == 1):
            raise NeedStrokes("The examples show no background; label some of it with 0.")

        def taught() -> None:
            wait.done += 1

        labels = (0,) * has_background + tuple(ids)
        classifier = train(kept, exposure, step, labels, pretrained, bool(things), check, taught)
    # A boundary's cost grows with the radius, and what it holds with the square.
    smoothness *= float(np.clip(0.12 * radius, 0.3, 10))
    prior = prior or ("sam" if pretrained else None)
    return Model(
        classifier, things, smoothness, prior, None if channels is None else tuple(channels)
    )


def _surveyed(example: Example) -> survey.Survey:
    return _surveys.once(example.digest, lambda: survey.surveyed(example))


def _latest(examples: Iterable[Example]) -> list[Example]:
    """The last MOST_EXAMPLES that show anything, without losing a class."""
    kept: list[Example] = []
    for example in examples:
        if (example.labels >= 0).any():
            kept.append(example)
        if len(kept) > MOST_EXAMPLES:
            shown = Counter(class_id for other in kept for class_id in other.ids)
            spare = (other for other in kept if all(shown[class_id] > 1 for class_id in other.ids))
            if (oldest := next(spare, None)) is not None:
                kept.remove(oldest)
    return kept
