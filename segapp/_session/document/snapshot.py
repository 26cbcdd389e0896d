"""An image's state at one moment, and the full-size arrays that other layers take from it.

A snapshot is immutable, so any thread may use it. Its methods are too slow for the window's.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints import Area, Constraint, Exclusion
from segapp._base.errors import SegappError
from segapp._io.annotation import Annotation, LabelClass, numbered_objects
from segapp._io.image import SourceImage, read_image
from segapp._io.pixel_size import PixelSize
from segapp._session.document.instances import number_objects
from segapp._session.document.labels import BACKGROUND, classes_of
from segapp._session.document.raster import Raster, Rect, Shape
from segapp._session.document.shapes import paint_path
from segapp._session.document.state import ConstraintKey, Spot, State, Work

if TYPE_CHECKING:
    from segapp._segment.request import Request


@dataclass(frozen=True)
class Source:
    """Which image the work belongs to."""

    path: Path
    page: int | None
    sha256: str
    pixel_size: PixelSize | None = None


@dataclass(frozen=True, eq=False)
class Snapshot:
    source: Source
    state: State
    image: SourceImage | None = None

    @property
    def image_path(self) -> Path:
        return self.source.path

    @property
    def page(self) -> int | None:
        return self.source.page

    @property
    def shape(self) -> Shape:
        return self.state.shape

    @property
    def classes(self) -> list[LabelClass]:
        return classes_of(self.state.labels)

    @property
    def extras(self) -> Mapping[str, Any]:
        return self.state.extras

    @property
    def left_out(self) -> tuple[Rect, ...]:
        return self.state.left_out

    @property
    def pixel_size(self) -> PixelSize | None:
        return self.state.pixel_size or self.source.pixel_size

    @property
    def background_id(self) -> int:
        """The id of background strokes in `marks` and in requests."""
        return int(np.iinfo(self._dtype).max)

    def read_image(self) -> SourceImage:
        image = self.image or read_image(self.image_path, self.page)
        if image.pixels.shape[:2] != self.shape:
            raise SegappError(
                f"{self.image_path.name} no longer has the size that its project was made on; "
                "open the project in the window and relink the original image."
            )
        return image

    def annotation(self) -> Annotation:
        state = self.state
        mask = state.work.mask.overlaid(state.locked).to_array(self._dtype)
        numbers = number_objects((state.work, *state.accepted))
        return Annotation(
            mask if numbers is None else np.where(numbers > 0, 0, mask),
            self.classes,
            self.image_path,
            self.page,
            () if numbers is None else numbered_objects(numbers, mask),
            state.ignore.to_array(bool) if state.ignore else None,
            self.pixel_size,
            self.image,
        )

    def excluded(self) -> NDArray[np.bool_] | None:
        """The pixels that are left out or ignored."""
        return self._walls(self.state.ignore)

    def marks(self, raster: Raster) -> NDArray[np.integer]:
        """Strokes or pins as an array, the background's under `background_id`."""
        return raster.to_array(self._dtype)

    def request(self, previous: Raster | None = None) -> "Request":
        """What `segment()` is asked, for the open object."""
        from segapp._segment.request import Request

        work, settings = self.state.work, self.state.settings
        walls = self.state.ignore.overlaid(self.state.locked)
        strokes = work.strokes.without(work.pins).without(walls)
        pins = work.pins.without(walls)
        if work.box:  # A brush that strays over the box's edge is no reason for a clash.
            objects = strokes.remapped({BACKGROUND: 0})
            strokes = strokes.without(objects.painted(work.box, lambda _: True, 0))
        return Request(
            seeds=self.marks(strokes) if strokes else None,
            background=self.background_id,
            box=work.box,
            box_label=work.box_label,
            pins=self.marks(pins) if pins else None,
            constraints=self._constraints(),
            mode=settings.mode,
            previous=self.marks(previous) if previous else None,
            prior=settings.prior,
            smoothness=settings.smoothness,
            p=settings.p,
            form=settings.form,
            excluded=self._walls(walls),
        )

    def teaching(self) -> "Request":
        """All that was taught on this image, the accepted objects included."""
        state = self.state
        strokes = Raster(self.shape)
        for work in (*state.accepted, state.work):
            # What was background to one object may be another object.
            background = work.strokes.without(state.locked).without(state.work.mask)
            strokes = strokes.overlaid(background).overlaid(work.strokes.remapped({BACKGROUND: 0}))
        box = None if state.accepted else state.work.box
        work = replace(state.work, strokes=strokes, box=box, areas=(), aparts=())
        unlocked = replace(self, state=replace(state, work=work).with_accepted(()))
        return unlocked.request(state.work.imported.overlaid(state.locked))

    @property
    def _dtype(self) -> type[np.unsignedinteger]:
        return np.uint8 if all(it.id < 255 for it in self.classes) else np.uint16

    def _walls(self, raster: Raster) -> NDArray[np.bool_] | None:
        for rect in self.left_out:
            raster = raster.painted(rect, lambda _: True, 1)
        return raster.to_array(bool) if raster else None

    def _constraints(self) -> tuple[Constraint, ...]:
        work = self.state.work
        areas = (Area(min(it.label, self.background_id), it.min, it.max) for it in work.areas)
        return (*areas, *(Exclusion(self._spot(a), self._spot(b)) for a, b in work.aparts))

    def _spot(self, spot: Spot) -> NDArray[np.bool_]:
        return paint_path(Raster(self.shape), spot.points, spot.width, 1).to_array(bool)


def constraint_keys(work: Work) -> list[ConstraintKey]:
    """The name of each of a request's constraints, in their order."""
    areas = [("area", area.label) for area in work.areas]
    return areas + [("apart", position) for position in range(len(work.aparts))]
