"""What a batch has been taught, and how it finds one image's objects."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from segapp._base.cancel import IsCancelled
from segapp._base.pixel_size import PixelSize
from segapp._io.annotation import Annotation, LabelClass
from segapp._io.channels import channel_values
from segapp._io.image import SourceImage
from segapp._jobs.review import Traits
from segapp._measure.measure import Measurement, measure
from segapp._measure.selection import Field
from segapp._model.box import Box
from segapp._model.geometry import Geometry
from segapp._model.object import Object
from segapp._model.regions import numbered_objects
from segapp._model.rules import MeasureRules

if TYPE_CHECKING:
    from segapp._segment.lesson import Lesson
    from segapp._segment.request import Request


@dataclass(frozen=True)
class Taught:
    """An image, its marks, and the objects that its project shows."""

    image: SourceImage
    request: "Request"
    shown: Annotation | None = None


@dataclass(frozen=True)
class Recipe:
    """All that a worker needs. `pixel_size` is for images that record none of their own."""

    lesson: "Lesson"
    classes: tuple[LabelClass, ...]
    rules: MeasureRules
    left_out: tuple[Sequence[int], ...]
    pixel_size: PixelSize | None
    # Of each image that taught: its traits, and its objects by the digest of its pixels.
    usual: tuple[Traits, ...]
    known: Mapping[str, tuple[Object, ...]]
    page: int | None = None

    def measured(self, image: SourceImage, given: Sequence[Object] | None = None) -> Measurement:
        """Of the `given` objects, or else of those that are found."""
        from segapp._segment.lesson import apply_lesson

        shape = image.pixels.shape[:2]
        left_out = list(map(Box.of_rect, self.left_out))
        objects = self.known.get(_digest(image)) if given is None else given
        if objects is None:
            excluded = Field.of(Annotation.of_objects(shape, (), ()), left_out).outside
            found = apply_lesson(self.lesson, channel_values(image), excluded=excluded)
            objects = numbered_objects(found.instances, found.labels)
        size = image.pixel_size or self.pixel_size
        annotation = Annotation.of_objects(
            shape, objects, self.classes, geometry=Geometry.of_pixel_size(size), image=image
        )
        return measure(annotation, self.rules, left_out)


def make_recipe(
    taught: Sequence[Taught],
    classes: Sequence[LabelClass],
    rules: MeasureRules,
    left_out: Sequence[Sequence[int]] = (),
    pixel_size: PixelSize | None = None,
    cancelled: IsCancelled = None,
) -> Recipe:
    """The first image's request gives the channels, the smoothness and the object model."""
    from segapp._segment.image.cache import ImageCache
    from segapp._segment.lesson import learn

    requests = [replace(it.request, split=rules.split) for it in taught]
    images = [ImageCache(channel_values(it.image)) for it in taught]
    lesson = learn(list(zip(images, requests, strict=True)), cancelled)
    known, usual = {}, []
    for it in taught:
        # Only similar mode shows all of an image's objects.
        whole = it.shown is not None and it.shown.objects and it.request.mode == "similar"
        objects = tuple(it.shown.instances()) if it.shown is not None and whole else ()
        if objects:
            known[_digest(it.image)] = objects
        usual.append(Traits.of(it.image, [each.mask.area for each in objects]))
    # A file's own calibration belongs to that one image.
    drawn = None if pixel_size == taught[0].image.pixel_size else pixel_size
    return Recipe(lesson, tuple(classes), rules, tuple(left_out), drawn, tuple(usual), known)


def _digest(image: SourceImage) -> str:
    values = np.ascontiguousarray(channel_values(image))
    return f"{values.shape}{values.dtype}{hashlib.sha256(values.data).hexdigest()}"
