"""An image's state at one moment, and the full-size arrays that other layers take from it.

A snapshot is immutable, so any thread may use it. Its methods are too slow for the window's.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints import Area, Constraint, Exclusion, Span
from segapp._base.errors import SegappError
from segapp._base.pixel_size import PixelSize
from segapp._io import channels
from segapp._io.annotation import Annotation, LabelClass, cut_out
from segapp._io.image import SourceImage, read_image
from segapp._io.project import VERSION
from segapp._io.volumes.reading import read_volume
from segapp._io.volumes.volume import Axis, StackImage
from segapp._model.geometry import Geometry
from segapp._model.object import Object
from segapp._session.document.finding import finds_objects
from segapp._session.document.labels import BACKGROUND, BACKGROUND_MARK, classes_of
from segapp._session.document.opening import occupied, open_objects
from segapp._session.document.raster import Raster, Rect, Shape, slices
from segapp._session.document.shapes import paint_path
from segapp._session.document.state import ConstraintKey, State
from segapp._session.document.work import Spot, Start, Work

if TYPE_CHECKING:
    from segapp._segment.request import Request


@dataclass(frozen=True)
class Stack:
    """A file that is opened whole, as `depth` slices. `axis` is as in `read_volume`."""

    depth: int
    axis: Axis | None
    geometry: Geometry


@dataclass(frozen=True)
class Source:
    """Which image the work belongs to."""

    path: Path
    page: int | None
    sha256: str
    pixel_size: PixelSize | None = None
    stack: Stack | None = None

    @property
    def is_volume(self) -> bool:
        return self.stack is not None and self.stack.depth > 1

    def read(self, path: Path | None = None) -> SourceImage:
        """The image, from its own file or from another."""
        if self.stack:
            return StackImage.of(read_volume(path or self.path, axis=self.stack.axis))
        return read_image(path or self.path, self.page)


@dataclass(frozen=True, eq=False)
class Snapshot:
    source: Source
    state: State
    image: SourceImage | None = None
    notes: tuple[str, ...] = ()  # For whoever takes the mask.
    version: int = VERSION  # Of the file that it was read from.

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
        image = self.image or self.source.read()
        if image.pixels.shape[:2] != self.shape:
            raise SegappError(
                f"{self.image_path.name} no longer has the size that its project was made on; "
                "open the project in the window and relink the original image."
            )
        return channels.as_described(image, self.extras)

    @property
    def caveat(self) -> str | None:
        """What whoever takes the mask must be told first."""
        solve_error = self.state.solve_error
        if solve_error and solve_error.kind == "error":
            return (
                f"The mask does not follow the latest marks and constraints. {solve_error.message}"
            )
        return None

    def annotation(self) -> Annotation:
        """What is on screen. With no object in the list, the open mask goes out as it is."""
        self._check_is_flat()
        state = self.state
        void = state.ignore.to_array(bool) if state.ignore else None
        painted = Raster(self.shape) if state.objects else state.open_mask
        notes = [*self.notes, *filter(None, [self.caveat])]
        if hidden := int(state.objects.table["hidden"].sum()):
            notes.append(f"Hidden objects count too, and {self.image_path.name} has {hidden:,}.")
        return Annotation(
            painted.to_array(self._dtype),
            self.classes,
            self.image_path,
            self.page,
            objects=tuple(self._instances(void)) if state.objects else (),
            void=void,
            pixel_size=self.pixel_size,
            image=self.read_image()
            if channels.KEY in self.extras or self.source.stack
            else self.image,
            notes=notes,
            source=state.source,
        )

    def foreground(self) -> NDArray[np.bool_]:
        """The pixels of any object or class, less those that are ignored."""
        self._check_is_flat()
        state = self.state
        inside = occupied(state.objects, state.ignore.rect) | state.open_mask.to_array(bool)
        return inside & ~state.ignore.to_array(bool) if state.ignore else inside

    def walls(self) -> Raster:
        """Where the open work may not go. A reopened object keeps what it shared with others."""
        state = self.state
        if not (state.settings.keep_out and state.objects) or finds_objects(state):
            return state.ignore
        taken = occupied(state.objects, state.ignore.rect)
        for it in state.objects.having("open"):
            taken[slices(it.patch.rect)] &= ~it.patch.pixels()
        return state.ignore.overlaid(Raster(self.shape).with_array(taken.view(np.uint8)))

    def marks(self, raster: Raster) -> NDArray[np.integer]:
        """Strokes or pins as an array, the background's under `background_id`."""
        return raster.to_array(self._dtype)

    def request(self, start: Start | None = None) -> "Request":
        """What `segment()` is asked, for the open work."""
        from segapp._segment.request import Request

        state, work, settings = self.state, self.state.work, self.state.settings
        walls, start = self.walls(), start or Start(Raster(self.shape))
        pins = work.drawn.without(work.strokes)
        strokes = work.strokes.without(work.pins)
        if work.box:  # A brush that strays over the box's edge is no reason for a clash.
            strokes, pins = _boxed(strokes, work), _boxed(pins, work)
        strokes, pins = strokes.without(walls), pins.overlaid(work.pins).without(walls)
        # A mark that the request leaves out has not been erased.
        unasked = work.marks().without(strokes).without(pins)
        seen = start.seen and start.seen.without(unasked)
        many = finds_objects(state)
        return Request(
            seeds=self.marks(strokes) if strokes else None,
            background=self.background_id,
            box=work.box,
            box_label=work.box_label,
            pins=self.marks(pins) if pins else None,
            constraints=self._constraints(),
            mode="object" if settings.mode == "similar" and not many else settings.mode,
            previous=self.marks(start.mask) if start.mask else None,
            previous_seeds=self.marks(seen) if start.mask and seen else None,
            correction=start.memory,
            prior=settings.prior,
            channels=settings.channels or None,
            smoothness=settings.smoothness,
            p=settings.p,
            form=settings.form,
            excluded=self._excluded(walls),
            names={it.id: f"“{it.name}”" for it in state.labels},
        )

    def teaching(self) -> "Request":
        """All that was taught on this image, the accepted objects included."""
        state, strokes = self.state, Raster(self.shape)
        mask = self.annotation().mask
        inside = strokes.with_array(mask)
        taught = [it.marks for it in state.objects if it.marks and it.status != "open"]
        for work in (*taught, state.work):
            # What was background to one object may be another object.
            background = work.strokes.without(inside)
            strokes = strokes.overlaid(background)
            strokes = strokes.overlaid(work.strokes.remapped({BACKGROUND_MARK: 0}))
        accepted = bool(state.objects.having("accepted"))
        box = None if accepted else state.work.box
        work = replace(state.work, strokes=strokes, box=box, tight=False, areas=(), aparts=())
        alone = replace(state, work=work, objects=State.blank(self.shape).objects)
        known = inside if accepted or work.base else Raster(self.shape)
        return replace(self, state=alone).request(Start(known))

    @property
    def _dtype(self) -> type[np.unsignedinteger]:
        return np.uint8 if all(it.id < 255 for it in self.classes) else np.uint16

    def _check_is_flat(self) -> None:
        if self.source.is_volume:
            raise SegappError(
                f"The project of {self.image_path.name} is a volume, and this is for one image; "
                "use measure or export, or label one page."
            )

    def _instances(self, void: NDArray[np.bool_] | None) -> Iterator[Object]:
        objects = self.state.objects
        opened, gone = open_objects(self.state, whole=False)
        listed = {it.number: it for it in (*objects, *opened)}
        for number in gone:
            del listed[number]
        found = [it.instance() for it in listed.values()]
        return iter(found if void is None else cut_out(found, void))

    def _excluded(self, raster: Raster) -> NDArray[np.bool_] | None:
        for rect in self.left_out:
            raster = raster.painted(rect, lambda _: True, 1)
        return raster.to_array(bool) if raster else None

    def _constraints(self) -> tuple[Constraint, ...]:
        work = self.state.work
        ids = {BACKGROUND: self.background_id}
        return (
            *(Area(ids.get(it.label, it.label), it.min, it.max) for it in work.areas),
            *(Exclusion(self._spot(a), self._spot(b)) for a, b in work.aparts),
            *([Span(work.box_label, work.box)] if work.box and work.tight else []),
        )

    def _spot(self, spot: Spot) -> NDArray[np.bool_]:
        return paint_path(Raster(self.shape), spot.points, spot.width, 1).to_array(bool)


def constraint_keys(work: Work) -> list[ConstraintKey]:
    """The name of each of a request's constraints, in their order."""
    areas = [("area", area.label) for area in work.areas]
    aparts = [("apart", position) for position in range(len(work.aparts))]
    return areas + aparts + [("box", 0)] * bool(work.box and work.tight)


def _boxed(marks: Raster, work: Work) -> Raster:
    assert work.box is not None
    return marks.without(marks.remapped({BACKGROUND_MARK: 0}).painted(work.box, lambda _: True, 0))
