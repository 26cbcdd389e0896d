"""One open image: every edit that can be made to it, each as one undo step."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from segapp._base.errors import SegappError
from segapp._io.pixel_size import PixelSize
from segapp._session.document.history import History
from segapp._session.document.labels import BACKGROUND, Labels
from segapp._session.document.painting import Layer, Painting
from segapp._session.document.raster import ID_COUNT, Raster, Rect, overlap
from segapp._session.document.snapshot import Snapshot
from segapp._session.document.state import AreaLimit, ConstraintKey, Pending, Spot, State, Work
from segapp._session.solve.controller import Solver
from segapp._session.solve.warmup import Subject
from segapp._session.tasks import Tasks


class Session:
    def __init__(
        self,
        start: Snapshot,
        subject: Subject,
        tasks: Tasks,
        changed: Callable[[], object] = lambda: None,
        complain: Callable[[str], object] = lambda _: None,
    ) -> None:
        assert start.image is not None
        self.source, self.image = start.source, start.image
        self.history = History(start.state)
        self.painting: Painting | None = None
        self._accept_when_solved = False
        self._changed, self._complain = changed, complain
        self.solver = Solver(
            self.history, subject, tasks, self.snapshot, self._solved, self._prior_failed
        )
        self.solver.restart()
        self.solver.prepare()

    @property
    def state(self) -> State:
        return self.history.state

    @property
    def shown(self) -> State:
        """The state with the stroke that is being painted."""
        return self.painting.applied_to(self.state) if self.painting else self.state

    def snapshot(self) -> Snapshot:
        return Snapshot(self.source, self.state, self.image)

    def close(self) -> None:
        self.end_painting()
        self.solver.close()
        del self.solver  # It refers back to this, and the cycle would keep the image alive.

    def undo(self) -> None:
        self._travel(self.history.undo)

    def redo(self) -> None:
        self._travel(self.history.redo)

    def begin_painting(self, layer: Layer, label_id: int) -> Painting:
        self.end_painting()
        self._accept_when_solved = False
        self.painting = Painting(self.state, layer, label_id)
        return self.painting

    def end_painting(self) -> None:
        painting, self.painting = self.painting, None
        if painting and (state := painting.applied_to(self.state)) != self.state:
            if painting.layer in ("strokes", "pins"):
                shown = _changed_label(state.labels, painting.label_id, visible=True)
                state = replace(state, labels=shown)
            self._edit(painting.text, lambda _: state, painting.needs)

    def clear_marks(self) -> None:
        def cleared(state: State) -> State:
            blank, old = Work.blank(state.shape), state.work
            work = replace(blank, mask=old.imported, imported=old.imported, instances=old.instances)
            return replace(state, work=blank if work == old else work, pending=None, obstacle=None)

        self._edit("Clear", cleared)

    def set_box(self, box: Rect | None, label_id: int) -> None:
        if box:
            box = overlap(box, self.state.ignore.rect)
            if box[0] >= box[2] or box[1] >= box[3]:
                return
        if label_id == BACKGROUND:
            if len(self.state.labels) < 2:
                raise SegappError("There is no label for the object in the box; add one first.")
            label_id = self.state.labels[1].id
        self._edit("Box", lambda it: it.with_work(box=box, box_label=label_id), "solve")

    def set_area(self, limit: AreaLimit, merge: bool = False) -> None:
        areas = tuple({area.label: area for area in (*self.state.work.areas, limit)}.values())
        self._edit("Area limit", lambda it: it.with_work(areas=areas), "solve", merge)

    def set_apart(self, position: int, pair: tuple[Spot, Spot]) -> None:
        """Replace a keep-apart pair, or add one past the end."""
        old = self.state.work.aparts
        aparts = (*old[:position], pair, *old[position + 1 :])
        self._edit("Keep apart", lambda it: it.with_work(aparts=aparts), "solve")

    def remove_constraint(self, key: ConstraintKey) -> None:
        kind, number = key

        def removed(state: State) -> State:
            work = state.work
            if kind == "box":
                return state.with_work(box=None)
            if kind == "pins":
                return state.with_work(pins=work.pins.remapped({number: 0}))
            if kind == "area":
                return state.with_work(areas=tuple(a for a in work.areas if a.label != number))
            return state.with_work(aparts=work.aparts[:number] + work.aparts[number + 1 :])

        self._edit("Remove constraint", removed, "solve")

    def change_settings(self, merge: bool = False, **changes: Any) -> None:
        settings = replace(self.state.settings, **changes)
        self._edit("Change settings", lambda it: replace(it, settings=settings), "solve", merge)
        self.solver.encode()

    def solve_again(self) -> None:
        self._edit("Solve again", lambda it: it.needing("solve"), "solve")

    def set_labels(self, labels: Labels, text: str) -> None:
        self._edit(text, lambda it: it.with_labels(labels))

    def change_label(self, label_id: int, text: str, **changes: Any) -> None:
        self.set_labels(_changed_label(self.state.labels, label_id, **changes), text)

    def import_work(self, labels: Labels, imported: State) -> None:
        """Start again from a file's mask."""

        def replaced(state: State) -> State:
            state = state.with_accepted(())
            state = replace(state, labels=labels, work=imported.work, ignore=imported.ignore)
            return replace(state, pending=None, obstacle=None)

        self._edit("Import", replaced)

    def import_strokes(self, labels: Labels, strokes: Raster) -> None:
        def added(state: State) -> State:
            joined = state.work.strokes.overlaid(strokes)
            return replace(state, labels=labels).with_work(strokes=joined)

        self._edit("Import strokes", added, "solve")

    def accept(self) -> None:
        """Lock the open object, and start on the next."""
        self.end_painting()
        if self.solver.solving:
            self._accept_when_solved = True
            return
        if not self.state.work.mask:
            raise SegappError("There is no object to accept yet; paint strokes or drag a box.")
        if len(self.state.accepted) >= ID_COUNT - 2:
            raise SegappError("This image holds as many objects as it can; crop it into parts.")
        self._edit("Accept object", lambda it: _swapped(it, None))

    def reopen(self, position: int) -> None:
        """Unlock an accepted object. The open one, if it has a mask, is accepted in its place."""
        if self.solver.solving:
            raise SegappError("The open object is still being solved; click again in a moment.")
        self._edit("Reopen object", lambda it: _swapped(it, position))

    def delete_object(self, position: int) -> None:
        accepted = self.state.accepted[:position] + self.state.accepted[position + 1 :]
        self._edit("Delete object", lambda it: it.with_accepted(accepted), "correct")

    def set_extra(self, key: str, value: Any, text: str = "Change", merge: bool = False) -> None:
        self._edit(text, lambda it: replace(it, extras={**it.extras, key: value}), None, merge)

    def set_pixel_size(self, size: PixelSize | None) -> None:
        # As numbers, sizes that differ only in height or in unit are equal.
        if repr(size) != repr(self.state.pixel_size):
            self.history.push(replace(self.state, pixel_size=size), "Pixel size")
            self._changed()

    def set_left_out(self, rects: Sequence[Sequence[int]]) -> None:
        whole = self.state.ignore.rect
        inside = (overlap((int(a), int(b), int(c), int(d)), whole) for a, b, c, d in rects)
        left_out = tuple(rect for rect in inside if rect[0] < rect[2] and rect[1] < rect[3])
        self._edit("Leave out", lambda it: replace(it, left_out=left_out), "solve")

    def _edit(
        self,
        text: str,
        change: Callable[[State], State],
        needs: Pending = None,
        merge: bool = False,
    ) -> None:
        self.end_painting()
        before = self.state
        after = change(before)
        if after == before:
            return
        if needs:
            after = after.needing(needs)
        if after.work.is_blank:
            after = replace(after, pending=None, obstacle=None)
        self._accept_when_solved = False
        self.history.push(after, text, merge)
        if needs or after.work != before.work or after.pending != before.pending:
            self.solver.restart()
        self._changed()

    def _travel(self, step: Callable[[], None]) -> None:
        self.end_painting()
        before = self.state
        step()
        if self.state is not before:
            self._accept_when_solved = False
            self.solver.restart()
            self._changed()

    def _solved(self) -> None:
        self._changed()
        if self._accept_when_solved and not self.solver.solving:
            self._accept_when_solved = False
            if self.state.work.mask and not self.state.obstacle:
                self.accept()

    def _prior_failed(self, error: SegappError) -> None:
        state = self.state
        self.history.amend(replace(state, settings=replace(state.settings, prior=None)))
        self._complain(f"{error} Colour alone is used meanwhile.")
        self._changed()


def _changed_label(labels: Labels, label_id: int, **changes: Any) -> Labels:
    return tuple(replace(it, **changes) if it.id == label_id else it for it in labels)


def _swapped(state: State, position: int | None) -> State:
    """The open object accepted, and the one at `position`, or a blank one, open."""
    accepted = list(state.accepted)
    opened = Work.blank(state.shape) if position is None else accepted.pop(position)
    if mask := state.work.mask.without(state.locked):
        whole = state.settings.mode == "object" and not state.work.imported
        accepted.append(replace(state.work, mask=mask, whole=whole, previous=None))
    state = state.with_accepted(tuple(accepted))
    return replace(state, work=opened, pending=None, obstacle=None)
