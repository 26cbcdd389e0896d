"""The list of accepted objects."""

from collections.abc import Callable

from PySide6.QtWidgets import QWidget

from segapp._gui.canvas.widget import Canvas
from segapp._gui.icons import swatch
from segapp._gui.widgets import ShortList, column, icon_button, note, row
from segapp._session.session import Session


class ObjectsPanel(QWidget):
    def __init__(self, canvas: Canvas) -> None:
        super().__init__()
        self._workspace = canvas.workspace
        self._shown: object = None
        self.list = ShortList("Accepted objects", most_rows=5)
        self.list.itemActivated.connect(lambda: self._do(Session.reopen))
        self.reopen = icon_button("edit", "Reopen object", lambda: self._do(Session.reopen))
        self.delete = icon_button("delete", "Delete object", lambda: self._do(Session.delete))
        hint = note("Locked until you click one.")
        hint.setWordWrap(False)
        column(self, [self.list, row(hint, None, self.reopen, self.delete, spacing=0)]).setSpacing(
            4
        )
        self._workspace.edited.connect(self._refresh)

    def _refresh(self) -> None:
        if not (session := self._workspace.session):
            return
        state = session.state
        if (state.objects, state.labels) == self._shown:
            return
        self._shown = (state.objects, state.labels)
        self.list.set_count(len(state.objects))
        for at, it in enumerate(state.objects):
            label = state.label(it.class_id)
            self.list.item(at).setText(f"{it.number}. {label.name}, {it.patch.area:,} px")
            self.list.item(at).setIcon(swatch(label.colour))
        self.list.fit()
        self.list.setCurrentRow(self.list.count() - 1)

    def _do(self, action: Callable[[Session, list[int]], None]) -> None:
        if (at := self.list.currentRow()) >= 0:
            session = self._workspace.live
            self._workspace.guarded(
                lambda: action(session, [session.state.objects.items[at].number])
            )
