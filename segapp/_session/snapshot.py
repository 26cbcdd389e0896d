"""A document's state at one moment, and the full-size arrays that other layers take from it.

A snapshot is immutable, so any thread may use it. Its methods are too slow for the window's.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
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
from segapp._io.volumes.volume import Axis
from segapp._measure.selection import without_dropped
from segapp._model.accepting import open_objects
from segapp._model.box import Box, Shape
from segapp._model.geometry import Geometry
from segapp._model.labels import BACKGROUND, BACKGROUND_MARK
from segapp._model.object import Object
from segapp._model.prompts import Prompts, WarmStart
from segapp._model.raster import Raster
from segapp._model.similar import finds_objects
from segapp._model.slices import spot_pixels
from segapp._model.state import ConstraintKey, State
from segapp._session.classes import classes_of

if TYPE_CHECKING:
    from segapp._segment.request import Request


@dataclass(frozen=True)
class Source:
    """Which image or volume the work belongs to, with the `geometry` that its file gives.

    A file that `is_stack` is opened with all its pages, along `axis` as in `read_volume`. It is a
    volume, unless the pages are one image's channels.
    """

    path: Path
    page: int | None
    sha256: str
    geometry: Geometry = field(default_factory=Geometry)
    is_volume: bool = False
    is_stack: bool = False
    axis: Axis | None = None
    class_list: str | None = None  # Names the set whose class ids the work follows.

    @property
    def pixel_size(self) -> PixelSize | None:
        return self.geometry.pixel_size

    def read(self, path: Path | None = None) -> SourceImage:
        """The image or the volume, from its own file or from another."""
        if self.is_stack:
            return read_whole(path or self.path, self.axis, self.page)
        return read_image(path or self.path, self.page or 1)


def read_whole(path: Path, axis: Axis | None, page: int | None = None) -> SourceImage:
    """All the pages of a file: as a volume, or as an image if they make only one slice."""
    volume = read_volume(path, axis=axis, page=page)
    return volume if volume.shape[0] > 1 else volume.cut(0, 0)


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
    def left_out(self) -> tuple[tuple[int, int, int, int], ...]:
        """The state's boxes of that name, as (left, top, right, bottom)."""
        return tuple(box.rect for box in self.state.left_out)

    @property
    def pixel_size(self) -> PixelSize | None:
        return self.geometry.pixel_size

    @property
    def geometry(self) -> Geometry:
        """The file's, with any spacing that the user has typed."""
        return self.source.geometry.overruled(self.state.geometry)

    @property
    def background_id(self) -> int:
        """The id of background strokes in `marks` and in requests."""
        return int(np.iinfo(self._dtype).max)

    def read_image(self) -> SourceImage:
        image = self.image or self.source.read()
        if image.shape != self.shape:
            raise SegappError(
                f"{self.image_path.name} no longer has the size that its project was made on; "
                "open the project in the window and relink the original image."
            )
        if self.state.geometry:
            image = replace(image, geometry=self.geometry)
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

    @property
    def output_notes(self) -> list[str]:
        """All that whoever takes the objects must be told."""
        notes = [*self.notes, *filter(None, [self.caveat])]
        if hidden := int(self.state.objects.table["hidden"].sum()):
            notes.append(f"Hidden objects count too, and {self.image_path.name} has {hidden:,}.")
        return notes

    def annotation(self, with_dropped: bool = False) -> Annotation:
        """What is on screen. With no object in the list, the open mask goes out as it is.

        What the measuring rules drop is left out, so that the table and the exports agree.
        """
        state = self.state
        void = state.ignore.to_array(bool) if state.ignore else None
        painted = Raster(self.shape) if state.objects else state.open_mask
        shown = Annotation(
            painted.to_array(self._dtype),
            self.classes,
            self.image_path,
            self.page,
            objects=self.shown_objects(void) if state.objects else (),
            void=void,
            geometry=self.geometry,
            image=self.read_image()
            if channels.KEY in self.extras or self.source.is_stack
            else self.image,
            notes=self.output_notes,
            source=state.source,
        )
        if with_dropped or self.version == 1:  # Version 1 had its rules for the table alone.
            return shown
        return without_dropped(shown, state.rules, state.left_out)

    def shown_objects(self, void: NDArray[np.bool_] | None) -> list[Object]:
        """The listed objects and the open mask's, from the bottom up, without the `void` pixels."""
        opened, gone = open_objects(self.state, whole=False)
        listed = {obj.number: obj for obj in (*self.state.objects, *opened)}
        for number in gone:
            del listed[number]
        return [*listed.values()] if void is None else cut_out(listed.values(), void)

    def foreground(self) -> NDArray[np.bool_]:
        """The pixels of any object or class, less those that are ignored."""
        self._check_is_flat()
        state = self.state
        inside = state.objects.occupied() | state.open_mask.to_array(bool)
        return inside & ~state.ignore.to_array(bool) if state.ignore else inside

    def excluded(self) -> Raster:
        """Where the open mask may not go. A reopened object keeps what it shared with others."""
        state = self.state
        if not (state.settings.keep_out and state.objects) or finds_objects(state):
            return state.ignore
        taken = state.objects.occupied()
        for obj in state.objects.opened():
            taken[obj.box.slices] &= ~obj.mask.pixels()
        return state.ignore.overlaid(Raster(self.shape).with_array(taken.view(np.uint8)))

    def marks(self, raster: Raster) -> NDArray[np.integer]:
        """Strokes or pins as an array, the background's under `background_id`."""
        return raster.to_array(self._dtype)

    def request(self, start: WarmStart | None = None) -> "Request":
        """What `segment()` is asked, for the open prompts."""
        from segapp._segment.request import Request

        state, prompts, settings = self.state, self.state.prompts, self.state.settings
        excluded, start = self.excluded(), start or WarmStart(Raster(self.shape))
        pins = prompts.drawn.without(prompts.strokes)
        strokes = prompts.strokes.without(prompts.pins)
        if prompts.box:  # A brush that strays over the box's edge is no reason for a clash.
            strokes, pins = _boxed(strokes, prompts.box), _boxed(pins, prompts.box)
        strokes, pins = strokes.without(excluded), pins.overlaid(prompts.pins).without(excluded)
        # A mark that the request leaves out has not been erased.
        unasked = prompts.marks().without(strokes).without(pins)
        seen = start.seen and start.seen.without(unasked)
        excluded = state.left_out_of(excluded)
        if self.image and (gaps := self.image.gaps) is not None:
            excluded = excluded.overlaid(Raster(self.shape).with_array(gaps.view(np.uint8)))
        is_one_thing = settings.mode == "similar" and not finds_objects(state)
        return Request(
            seeds=strokes.runs(self._dtype) if strokes else None,
            background=self.background_id,
            box=prompts.box.rect if prompts.box else None,
            box_label=prompts.box_label,
            pins=pins.runs(self._dtype) if pins else None,
            constraints=self._constraints(),
            mode="object" if is_one_thing else settings.mode,
            previous=start.mask.runs(self._dtype) if start.mask else None,
            previous_seeds=seen.runs(self._dtype) if start.mask and seen else None,
            correction=start.memory,
            prior=settings.prior,
            channels=settings.channels or None,
            smoothness=settings.smoothness,
            p=settings.p,
            form=settings.form,
            excluded=excluded.to_array(bool) if excluded else None,
            names={label.id: f"“{label.name}”" for label in state.labels},
        )

    def teaching(self) -> "Request":
        """All that was taught on this image, the accepted objects included."""
        self._check_is_flat()
        state, strokes = self.state, Raster(self.shape)
        inside = strokes.with_array(self.annotation().mask)
        taught = [obj.prompts for obj in state.objects if obj.prompts and not obj.is_open]
        for prompts in (*taught, state.prompts):
            # What was background to one object may be another object.
            strokes = strokes.overlaid(prompts.strokes.without(inside))
            strokes = strokes.overlaid(prompts.strokes.remapped({BACKGROUND_MARK: 0}))
        accepted = any(not (obj.is_proposed or obj.is_open) for obj in state.objects)
        box = None if accepted else state.prompts.box
        prompts = replace(state.prompts, strokes=strokes, box=box, tight=False, areas=(), aparts=())
        alone = replace(state, prompts=prompts, objects=State.blank(self.shape).objects)
        known = inside if accepted or prompts.base else Raster(self.shape)
        return replace(self, state=alone).request(WarmStart(known))

    @property
    def _dtype(self) -> type[np.unsignedinteger]:
        return np.uint8 if all(label.id < 255 for label in self.state.labels) else np.uint16

    def _check_is_flat(self) -> None:
        if self.source.is_volume:
            raise SegappError(
                f"The project of {self.image_path.name} is a volume, and this is for one image; "
                "use measure or export, or label one page."
            )

    def _constraints(self) -> tuple[Constraint, ...]:
        prompts, spacing = self.state.prompts, self.geometry.spacing
        ids = {BACKGROUND: self.background_id}
        return (
            *(Area(ids.get(area.label, area.label), area.min, area.max) for area in prompts.areas),
            *(
                Exclusion(*(spot_pixels(spot, self.shape, spacing) for spot in pair))
                for pair in prompts.aparts
            ),
            *([Span(prompts.box_label, prompts.box.rect)] if prompts.box and prompts.tight else []),
        )


def constraint_keys(prompts: Prompts) -> list[ConstraintKey]:
    """The name of each of a request's constraints, in their order."""
    areas = [("area", area.label) for area in prompts.areas]
    aparts = [("apart", position) for position in range(len(prompts.aparts))]
    return areas + aparts + [("box", 0)] * bool(prompts.box and prompts.tight)


def _boxed(marks: Raster, box: Box) -> Raster:
    """The marks without those of any class that lie outside the box."""
    return marks.without(marks.remapped({BACKGROUND_MARK: 0}).filled(box, 0))
