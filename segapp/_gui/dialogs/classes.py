"""Chooses a class by a few letters of its name."""

from collections.abc import Callable, Sequence

from PySide6.QtCore import QEvent, QObject, QPoint, Qt
from PySide6.QtGui import QCursor, QKeyEvent
from PySide6.QtWidgets import QApplication, QFrame, QLineEdit, QListWidget, QListWidgetItem, QWidget

from segapp._gui.icons import icon, swatch
from segapp._gui.rows import NUMBER, Rows
from segapp._gui.widgets import column
from segapp._gui.workspace import Workspace
from segapp._model.labels import Label, unless_unused, with_new_label

_RECENT, _MOST_RECENT = "recent classes", 12
_STEPPING = (Qt.Key.Key_Up, Qt.Key.Key_Down, Qt.Key.Key_PageUp, Qt.Key.Key_PageDown)


def note_use(workspace: Workspace, label: Label) -> None:
    recent = workspace.preferences.get(_RECENT, list[object]())
    names = [label.name, *(name for name in recent if name != label.name)]
    workspace.preferences.set(_RECENT, names[:_MOST_RECENT])


def matches(classes: Sequence[Label], text: str, recent: Sequence[object]) -> list[Label]:
    """The classes that match the typed text, the best first.

    The whole name or id first, then names with a word that starts so, and recent ones ahead.
    """
    text = text.strip().casefold()

    def rank(label: Label) -> tuple[bool, bool, int, bool]:
        name = label.name.casefold()
        age = recent.index(label.name) if label.name in recent else len(recent)
        starts_word = f" {text}" in f" {name}".replace("_", " ").replace("-", " ")
        return text not in (name, str(label.id)), not starts_word, age, not name.startswith(text)

    return sorted(
        (label for label in classes if text in label.name.casefold() or text == str(label.id)),
        key=rank,
    )


class ClassSearch(QFrame):
    """A pop-up that finds a class as its name is typed.

    Opens at the pointer. A name that no class has can be added from it.
    """

    def __init__(
        self, parent: QWidget, workspace: Workspace, prompt: str, chosen: Callable[[int], object]
    ) -> None:
        super().__init__(parent, Qt.WindowType.Popup)
        self._workspace, self._chosen = workspace, chosen
        self._found: list[Label] = []
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setFrameShape(QFrame.Shape.StyledPanel)
        self.text = QLineEdit(placeholderText=prompt)
        self.text.setAccessibleName("Class name")
        self.text.textChanged.connect(self._fill)
        self.text.returnPressed.connect(self._choose)
        self.text.installEventFilter(self)
        self.list = QListWidget()
        self.list.setAccessibleName("Matching classes")
        self.list.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.list.itemClicked.connect(self._choose)
        rows = Rows(self.list, None)
        rows.digits = len(str(max(label.id for label in workspace.live.state.labels)))
        column(self, [self.text, self.list], margin=6)
        self.resize(280, 12 * rows.height)
        self._fill()
        room, at = parent.window().geometry(), QCursor.pos()
        x = min(max(at.x() - 40, room.left()), room.right() - self.width())
        self.move(QPoint(x, min(max(at.y() - 16, room.top()), room.bottom() - self.height())))
        self.show()
        self.text.setFocus()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        pressed = isinstance(event, QKeyEvent) and event.type() == QEvent.Type.KeyPress
        if steps := pressed and isinstance(event, QKeyEvent) and event.key() in _STEPPING:
            QApplication.sendEvent(self.list, event)
        return steps

    def _fill(self) -> None:
        labels, name = self._workspace.live.state.labels, self.text.text().strip()
        recent = self._workspace.preferences.get(_RECENT, list[object]())
        self._found = matches(labels[1:], name, recent)
        rows = [(swatch(label.colour), label.name, str(label.id)) for label in self._found]
        if name and name.casefold() not in (label.name.casefold() for label in labels):
            rows.append((icon("add"), f"Add “{name}”", ""))
        self.list.clear()
        for picture, text, number in rows:
            QListWidgetItem(picture, text, self.list).setData(NUMBER, number)
        self.list.setCurrentRow(0)

    def _choose(self) -> None:
        at, name, workspace = self.list.currentRow(), self.text.text().strip(), self._workspace
        self.close()

        def choose() -> None:
            if at < len(self._found):
                label = self._found[at]
            else:
                labels = unless_unused(workspace.live.state.labels, workspace.labels_unused)
                labels = with_new_label(labels, workspace.retired_ids, name)
                workspace.live.set_labels(labels, "Add label")
                label = labels[-1]
            note_use(workspace, label)
            self._chosen(label.id)

        if at >= 0 and workspace.session:
            workspace.guarded(choose)
