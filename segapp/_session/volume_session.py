"""One open volume. Its state is the sheet's, and the canvas and the tools get one section of it."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._io.image import SourceImage
from segapp._model.geometry import Geometry
from segapp._session.document import by_hand, edits, opening
from segapp._session.document.labels import BACKGROUND, Labels
from segapp._session.document.objects import Object
from segapp._session.document.patch import Patch
from segapp._session.document.raster import Raster, Rect, overlap, slices
from segapp._session.document.shapes import Point, paint_path
from segapp._session.document.snapshot import Snapshot
from segapp._session.document.state import Pending, State
from segapp._session.document.work import Spot
from segapp._session.session import Session
from segapp._session.solve.controller import Solver
from segapp._session.solve.worker import NOTHING_IN_BOX, Trace
from segapp._session.tasks import Task
from segapp._session.volume.output import SPACING, geometry_of, sides_of
from segapp._session.volume.section import Section, folded, unfolded


class _VolumeSolver(Solver):
    section: Callable[[], Section]

    def prepare(self) -> None:
        """Nothing is worth doing before it is known which slices are marked."""

    def encode(self) -> None:
        """The object model reads each marked slice when that is solved, if it is there."""
        if prior := self._history.state.settings.prior:
            self._tasks.run(partial(_check_prior, prior), key="encode", failed=self._prior_failed)

    def _new_trace(self) -> Trace:
        return Trace(self.section())


class VolumeSession(Session):
    """The three sections pass through the voxel `place`. `moved` hears of another section."""

    def __init__(self, start: Snapshot, *arguments: Any) -> None:
        self.sides, self.axis = sides_of(start), 0
        self.place = [side // 2 for side in self.sides]
        self.moved: Callable[[], object] = lambda: None
        self._cut: tuple[State, Section, State] | None = None
        super().__init__(start, *arguments)
        self._shown_section, self._tell = self.section, self._changed
        self._changed = self._follow_section

    @property
    def geometry(self) -> Geometry:
        return geometry_of(self.snapshot())

    @property
    def section(self) -> Section:
        spacing = self.geometry.spacing or (1, 1, 1)
        return Section(self.sides, spacing, self.axis, self.place[self.axis])

    @property
    def shown(self) -> State:
        state, section = self.state, self.section
        if not (self._cut and self._cut[0] is state and self._cut[1] == section):
            self._cut = state, section, section.of_state(state)
        return self.painting.shown_on(self._cut[2]) if self.painting else self._cut[2]

    @property
    def shown_image(self) -> SourceImage:
        return replace(self.image, pixels=self.section.of_array(self.image.pixels))

    def close(self) -> None:
        self._tasks.cancel("box")
        super().close()
        self.moved, self._changed = lambda: None, self._tell  # Or cycles would keep the voxels.

    def move_to(self, axis: int, index: int | None = None) -> None:
        self.end_painting()
        index = self.place[axis] if index is None else min(max(index, 0), self.sides[axis] - 1)
        self.axis, self.place[axis] = axis, index
        if self.section != self._shown_section:
            self._changed()

    def set_spacing(self, geometry: Geometry | None) -> None:
        """None goes back to the file's."""
        record = geometry and geometry.record()
        needs: Pending = (
            "solve" if self.state.work.has_prompt and not self.state.work.base else None
        )
        self._edit(
            "Voxel size", lambda it: replace(it, extras={**it.extras, SPACING: record}), needs
        )

    def select(self, numbers: Iterable[int]) -> None:
        """The sections go to pass through one object that is chosen."""
        before = self.selection
        super().select(numbers)
        if len(self.selection) == 1 and self.selection != before:
            (it,) = self.state.objects.numbered(self.selection)
            box, voxels = unfolded(it.patch, self.sides[1])
            is_shown = self.section.of_patch(it.patch) is not None
            widest = [
                span.start + int(voxels.sum(tuple({0, 1, 2} - {axis})).argmax())
                for axis, span in enumerate(box)
            ]
            for axis in self.section.axes:
                self.place[axis] = widest[axis]
            self.move_to(self.axis, None if is_shown else widest[self.axis])

    def end_painting(self) -> None:
        painting, self.painting, section = self.painting, None, self.section
        if painting:
            moved = painting.moved(section.on_sheet, section.point_on_sheet)
            if painting.label_id != BACKGROUND and painting.middle:
                self.place = [*map(int, section.voxel_of(painting.middle))]
            self._edit(painting.text, moved.applied_to)

    def set_box(self, box: Rect | None, label_id: int) -> None:
        """What it finds becomes strokes, so that each slice can have a box of its own."""
        snapshot, section = self.snapshot(), self.section
        label_id = self._object_label(label_id)
        left, top, right, bottom = box = overlap(box or (0, 0, 0, 0), self.shown.ignore.rect)
        if left >= right or top >= bottom:
            return

        def find(task: Task) -> Raster | None:
            from segapp._segment.result import Cancelled

            if not self._subject.prepared(task.cancelled):
                return None
            from segapp._session.volume.solving import strokes_for_box

            try:
                return strokes_for_box(snapshot, section, box, label_id, task.cancelled)
            except Cancelled:
                return None

        def use(found: Raster | None) -> None:
            if found is None:
                self._complain(NOTHING_IN_BOX.message)
            elif any(it.id == label_id for it in self.state.labels):
                self._edit("Box", partial(_with_strokes, found), "correct")

        self.place = [*map(int, section.voxel_of(((left + right) / 2, (top + bottom) / 2)))]
        self._tasks.run(find, use, key="box", title="Looking in the box")

    def set_apart(self, position: int, pair: tuple[Spot, Spot]) -> None:
        section, work = self.section, self.state.work
        positions = [*(at for at, _ in section.aparts(work)), len(work.aparts)]
        a, b = (Spot(tuple(map(section.point_on_sheet, it.points)), it.width) for it in pair)
        super().set_apart(positions[position], (a, b))

    def paste(self, labels: Labels, objects: Sequence[Object]) -> None:
        raise SegappError("Objects cannot be pasted into a volume; paste them on an image.")

    def split(self, numbers: Collection[int]) -> None:
        from scipy.ndimage import label

        parting = self._in_3d(lambda _, voxels: label(voxels, np.ones((3, 3, 3)))[0])
        self._edit("Split", lambda it: edits.split(it, numbers, parting), selects=False)

    def split_at_necks(self, numbers: Collection[int]) -> None:
        parting = self._in_3d(partial(_at_necks, self.section.spacing))
        self._edit_slowly("Split", lambda it, _: edits.split(it.state, numbers, parting))

    def split_along(self, points: Sequence[Point]) -> None:
        """The stroke cuts through every slice, as a knife would."""
        section, selection = self.section, self.selection

        def cut(before: State) -> State:
            line = section.on_sheet(paint_path(Raster(section.shape), points, 2, 1))
            state = opening.accepted(before) if before.open_mask.within(line) else before
            flat = section.of_state(state)
            parts = edits.split_along(flat, points, selection).objects
            new = [it for it in parts if it.number not in flat.objects]
            for it in flat.objects if new else ():
                if (rest := parts[it.number].patch) != it.patch:
                    sides = [
                        rest,
                        *(part.patch for part in new if part.patch.shared_with(it.patch)),
                    ]
                    state = edits.split(
                        state, [it.number], self._in_3d(partial(_by_side, section, sides))
                    )
            return state if new else before

        self._edit("Split", cut)

    def set_outline(
        self, number: int, old: Sequence[by_hand.Ring], new: Sequence[by_hand.Ring]
    ) -> None:
        """It changes the object on this slice alone."""
        section = self.section

        def voxels(state: State) -> Raster:
            blank = Raster(section.shape)
            found = state.objects.numbered([number])
            return section.on_sheet(found[0].patch.painted_on(blank, 1) if found else blank)

        def redrawn(state: State) -> State:
            state = opening.accepted(state) if state.objects[number].status == "open" else state
            flat, it = section.of_state(state), state.objects[number]
            whole = it.patch.painted_on(Raster(state.shape), 1).without(voxels(flat))
            patch = Patch.of_raster(
                whole.overlaid(voxels(by_hand.with_outline(flat, number, old, new)))
            )
            return (
                edits.put(state, [it.reshaped(patch)]) if patch else edits.deleted(state, [number])
            )

        self._edit("Edit outline", redrawn)

    def _follow_section(self) -> None:
        """Another voxel size, or undoing it, changes the section too."""
        if (section := self.section) != self._shown_section:
            self._shown_section = section
            if trace := self.solver.trace:
                trace.section, trace.latest, trace.frames = section, None, []
            self.moved()
        self._tell()

    def _solver(self) -> Solver:
        arguments = (self.snapshot, self._solved, self._prior_failed)
        solver = _VolumeSolver(self.history, self._subject, self._tasks, *arguments)
        solver.section = lambda: self.section
        return solver

    def _in_3d(self, parting: Callable[[tuple[slice, ...], NDArray], NDArray]) -> edits.Parting:
        """From a number for each part of an object's voxels, given their box."""
        height = self.sides[1]

        def on_sheet(patch: Patch) -> NDArray:
            box, voxels = unfolded(patch, height)
            parts, _, top = folded(parting(box, voxels), box, height)
            return parts[patch.rect[1] - top : patch.rect[3] - top]

        return on_sheet


def _check_prior(prior: str, _: Task) -> None:
    from segapp._networks.sam.weights import is_downloaded

    if not is_downloaded(prior):
        raise SegappError("The object model is not on this computer; switch it on to download it.")


def _with_strokes(strokes: Raster, state: State) -> State:
    """The user's own strokes stay on top."""
    return state.with_work(strokes=strokes.overlaid(state.work.strokes))


def _at_necks(spacing: tuple[float, ...], box: tuple[slice, ...], voxels: NDArray) -> NDArray:
    """A watershed of the depth, from the bulges that are a fifth deeper than the way between."""
    from scipy import ndimage
    from skimage import morphology, segmentation

    inside, sides = np.pad(voxels, 1), np.divide(spacing, min(spacing))
    depth = ndimage.gaussian_filter(ndimage.distance_transform_edt(inside, sides), 1 / sides)
    height = np.log(depth + 2)
    domes = morphology.reconstruction(height - 0.2, height)
    peaks, _ = ndimage.label(morphology.local_maxima(domes) & inside, np.ones((3, 3, 3)))
    parts = segmentation.watershed(-depth, peaks, mask=inside, connectivity=3)[1:-1, 1:-1, 1:-1]
    return np.where(voxels, np.maximum(parts, 1), 0)


def _by_side(
    section: Section, sides: Sequence[Patch], box: tuple[slice, ...], voxels: NDArray
) -> NDArray:
    """Each voxel goes to the nearest of the parts, seen along the section's axis."""
    from scipy.ndimage import distance_transform_edt

    numbers = np.zeros(section.shape, np.uint16)
    for number, side in enumerate(sides, start=1):
        numbers[slices(side.rect)][side.pixels()] = number
    nearest = distance_transform_edt(numbers == 0, return_distances=False, return_indices=True)
    flat = section.squeezed(numbers[tuple(nearest)])[tuple(box[axis] for axis in section.axes)]
    return voxels * np.expand_dims(flat, section.axis)
