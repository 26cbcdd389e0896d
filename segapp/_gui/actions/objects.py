"""What the commands of the Objects menu do. The same menu opens on a right click."""

import secrets
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtCore import QMimeData, QPoint
from PySide6.QtGui import QGuiApplication

from segapp._gui.actions.commands import Commands
from segapp._gui.actions.tracks import Tracks
from segapp._gui.canvas.names import title
from segapp._gui.canvas.selecting import reopen, select
from segapp._gui.canvas.widget import Canvas
from segapp._model.shapes import Point
from segapp._session.copying import Copied

if TYPE_CHECKING:
    from segapp._session.reshaping import Reshaping


class ObjectActions:
    def __init__(
        self,
        commands: Commands,
        canvas: Canvas,
        paste_image: Callable[[QMimeData], object],
        tracks: Tracks,
    ) -> None:
        self._tracks = tracks
        self._commands, self._canvas, self._paste_image = commands, canvas, paste_image
        self._workspace = it = canvas.workspace
        # The clipboard holds only a token, which tells whether anything was copied since.
        self._token = ""
        self._copied: Copied | None = None
        self._reshaping: Reshaping | None = None  # As it was last chosen.
        for name, do in (
            ("copy", self._copy),
            ("object.delete", lambda: it.live.delete(it.live.selection)),
            ("object.reopen", self._reopen),
            ("object.pieces", self._split_into_pieces),
            ("object.reshape", self._ask_to_reshape),
            ("object.attributes", self._ask_for_attributes),
            ("object.hide", self._toggle_hidden),
            ("object.top", lambda: it.live.reorder(it.live.selection, True)),
            ("object.bottom", lambda: it.live.reorder(it.live.selection, False)),
        ):
            commands.on(name, do, lambda: it.live.selection)
        on = commands.on
        on(
            "object.class",
            self._ask_for_class,
            lambda: it.live.selection or it.live.state.open_mask or self._has_just_accepted,
        )
        on("object.merge", lambda: it.live.merge(it.live.selection), lambda: self._count > 1)
        on("object.outline", self._edit_outline, lambda: self._count == 1)
        on("object.necks", self._split_at_necks, lambda: it.live.state.objects)
        on("object.all", self._select_all, lambda: it.live.state.objects)
        on(
            "keep_out",
            lambda: it.live.change_settings(keep_out=not it.live.state.settings.keep_out),
        )
        on("paste", self._paste)
        menu = commands.menus["Objects"]
        menu.insertAction(commands["object.pieces"], commands["tool.split"])
        menu.insertAction(commands["object.delete"], commands["paste"])
        canvas.menu_wanted.connect(self._show_menu)
        it.edited.connect(self._refresh)

    @property
    def _count(self) -> int:
        return len(self._workspace.live.selection)

    @property
    def _has_just_accepted(self) -> bool:
        return self._workspace.live.history.undo_text == "Accept object"

    def _refresh(self) -> None:
        """Bring the objects' commands and tools up to date.

        The tools for objects appear with the first mask.
        """
        commands, session = self._commands, self._workspace.session
        commands["keep_out"].setChecked(bool(session and session.state.settings.keep_out))
        for tool in (commands["tool.select"], commands["tool.split"]):
            tool.setVisible(bool(session and session.state.has_result) or tool.isChecked())

    def _show_menu(self, point: Point, at: QPoint) -> None:
        session = self._workspace.live
        found = [it.number for it in session.shown.objects_at(*point)]
        if found and session.selection.isdisjoint(found):
            select(self._workspace, found[:1])
        self._commands.menus["Objects"].popup(at)

    def _select_all(self) -> None:
        state = self._workspace.live.state
        self._workspace.live.select(state.objects.table["number"].tolist())

    def _reopen(self) -> None:
        reopen(self._workspace)
        self._commands["tool.brush"].trigger()

    def _edit_outline(self) -> None:
        session = self._workspace.live
        if (it := session.state.objects[min(session.selection)]).is_open:
            session.accept()
            session.select([it.number])
        session.set_hidden([it.number], False)
        self._commands["tool.polygon"].trigger()

    def _split_into_pieces(self) -> None:
        session = self._workspace.live
        count = len(session.state.objects)
        session.split(session.selection)
        if len(session.state.objects) == count and not session.is_editing:
            self._workspace.notify("It is one piece already; split it with a stroke instead.")

    def _split_at_necks(self) -> None:
        session = self._workspace.live
        session.split_at_necks(session.selection or session.state.objects.table["number"].tolist())

    def _ask_to_reshape(self) -> None:
        from segapp._gui.dialogs.reshape import ReshapeDialog
        from segapp._io.channels import channel_names
        from segapp._session.reshaping import Reshaping, reshaped

        session, retired = self._workspace.live, self._workspace.retired_ids
        snapshot, numbers = session.snapshot(), session.selection
        channels, last = (
            channel_names(snapshot.read_image()),
            self._reshaping or Reshaping("grow", 3),
        )
        dialog = ReshapeDialog(self._canvas, len(numbers), channels, snapshot.geometry, last)

        def reshape() -> None:
            self._reshaping = how = dialog.reshaping
            session.change_slowly(
                dialog.operation.currentText(),
                lambda start, task: reshaped(start, numbers, how, retired, task.cancelled),
            )

        dialog.accepted.connect(reshape)
        dialog.open()

    def _ask_for_attributes(self) -> None:
        from segapp._gui.dialogs.attributes import AttributesDialog
        from segapp._model.reviewing import described

        session = self._workspace.live
        objects, numbers = session.state.objects, session.selection
        dialog = AttributesDialog(self._canvas, objects.numbered(numbers), objects)
        change = partial(described, numbers=numbers, changes=dialog.changes)
        dialog.accepted.connect(lambda: session.change("Attributes", change))
        dialog.open()

    def _toggle_hidden(self) -> None:
        session = self._workspace.live
        objects = session.state.objects
        hidden = objects.table["hidden"][objects.rows_of(session.selection)]
        session.set_hidden(session.selection, not hidden.all())

    def _ask_for_class(self) -> None:
        from segapp._gui.dialogs.classes import ClassSearch

        session = self._workspace.live
        if not session.selection and self._has_just_accepted:
            accepted = session.state.objects.beyond(session.history.previous.objects)
            session.select(obj.number for obj in accepted)
        what = f"{self._count:,} objects"
        if self._count == 1:
            what = title(session.state, session.state.objects[min(session.selection)])
        elif not self._count:
            what = "the open object"
        ClassSearch(self._canvas, self._workspace, f"Class of {what}", self._set_class)

    def _set_class(self, class_id: int) -> None:
        session = self._workspace.live
        if not session.selection:
            session.set_open_class(class_id)
        elif not self._tracks.set_class(class_id):
            session.set_class(session.selection, class_id)
        self._workspace.choose_label(class_id)

    def _copy(self) -> None:
        session = self._workspace.live
        self._token = f"segapp objects {secrets.token_hex(4)}"
        self._copied = Copied.of(session.state, session.selection)
        QGuiApplication.clipboard().setText(self._token)
        self._workspace.notify(f"Copied. {self._commands.key_text('paste')} pastes on any image.")

    def _paste(self) -> None:
        workspace, data = self._workspace, QGuiApplication.clipboard().mimeData()
        is_ours = data is not None and data.text() == self._token
        if not (workspace.session and is_ours and (copied := self._copied)):
            self._paste_image(data)
            return
        session = workspace.live
        labels, objects, cut = copied.fitted(session.state, workspace.retired_ids)
        session.paste(labels, objects)
        if cut:
            workspace.warn(f"This image is smaller, which cut off all or part of {cut:,} of them.")
