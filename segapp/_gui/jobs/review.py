"""Runs a batch, and then shows each image's outlines and count. A click opens it for correction."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QAbstractListModel, QModelIndex, QPersistentModelIndex, QSize, Qt, Signal
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QLabel, QListView, QSizePolicy, QWidget

from segapp._gui.dialogs.notes import tell
from segapp._gui.icons import icon, untinted
from segapp._gui.jobs.batch import Order
from segapp._gui.jobs.panel import button
from segapp._gui.jobs.table import short
from segapp._gui.theme import colours
from segapp._gui.thumbnails import Thumbnails
from segapp._gui.widgets import column, note, row
from segapp._gui.workspace import Workspace
from segapp._io.wording import counted
from segapp._jobs.batch import TABLE_NAME, Outcome, Place
from segapp._jobs.recipe import Recipe
from segapp._jobs.review import Result
from segapp._session import batches
from segapp._session.storage.loading import Loaded, Unsaved
from segapp._session.tasks import Task

_Index = QModelIndex | QPersistentModelIndex
_ROOT = QModelIndex()
_Role = Qt.ItemDataRole
_PICTURE = QSize(120, 84)
Load = Callable[[str, Callable[[Task], Loaded]], object]
_Finished = tuple[Recipe, Outcome, dict[Place, Path]]


class Review(QWidget):
    finished = Signal()

    def __init__(self, workspace: Workspace, load: Load) -> None:
        super().__init__()
        self._workspace, self._load = workspace, load
        self._order: Order | None = None
        self._recipe: Recipe | None = None
        self._projects: dict[Place, Path] = {}
        self.list = QListView(uniformItemSizes=True)
        self.list.setIconSize(_PICTURE)
        self.list.setAccessibleName("The batch's images")
        self.list.setViewMode(QListView.ViewMode.IconMode)
        self.list.setMovement(QListView.Movement.Static)
        self.list.setResizeMode(QListView.ResizeMode.Adjust)
        self.list.setVerticalScrollMode(QListView.ScrollMode.ScrollPerPixel)
        self.list.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.list.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.model = _Model(self.list, workspace)
        self.list.setModel(self.model)
        self.list.clicked.connect(self._open)
        self.list.activated.connect(self._open)
        self.summary = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.about = note()
        self.about.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.about.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Ignored)
        self.again = button(
            "Put my corrections in the CSV", "Measure the corrected images again", self._again
        )
        beside = QWidget()
        beside.setFixedWidth(32 * self.fontMetrics().horizontalAdvance("x"))
        column(beside, [self.summary, self.about, self.again]).setStretch(1, 1)
        self.setLayout(layout := row(self.list, beside, spacing=10))
        layout.setContentsMargins(6, 6, 8, 6)
        workspace.result_changed.connect(self._note_correction)

    def run(self, order: Order, recipe: Recipe | None = None) -> None:
        workspace = self._workspace
        work = partial(_run, order, recipe, workspace.autosave.snapshots())
        title = "Measuring the folder"
        workspace.run(work, partial(self._show, order), key="batch", title=title)

    def _again(self) -> None:
        if self._order:
            self.run(self._order, self._recipe)

    def _show(self, order: Order, answer: _Finished) -> None:
        self._order, (self._recipe, outcome, self._projects) = order, answer
        results = sorted(outcome.results, key=lambda it: not it.unlike or it.corrected)
        self.model.set_results(results)
        text = f"{counted(len(results), 'image')}, {counted(outcome.objects, 'object')}"
        if unlike := sum(bool(it.unlike) and not it.corrected for it in results):
            text += f"\nCheck the first {unlike:,}: unlike what you taught"
        self.summary.setText(text)
        self.about.setText(
            f"Click one to see it large, and to correct it. All are saved in {order.out.name}."
        )
        self.again.setEnabled(False)
        self._workspace.notify(f"Saved {order.out / TABLE_NAME}: {outcome}.")
        tell(self.window(), self._workspace, outcome.skipped)
        self.finished.emit()

    def _open(self, index: QModelIndex) -> None:
        assert self._order is not None
        result, unsaved = self.model.results[index.row()], self._workspace.autosave.snapshots()
        if result.unlike:
            self.about.setText(f"{result.name}: {result.unlike}.")
        arguments = (result, self._order.first, dict(self._projects), unsaved)
        self._load(result.name, lambda _: batches.load_result(*arguments))

    def _note_correction(self) -> None:
        session = self._workspace.session
        if session and session.history.undo_text:
            page = batches.place_of(session.snapshot())
            if any((it.path, it.page) == page for it in self.model.results):
                self.again.setEnabled(True)
                self.about.setText(f"{TABLE_NAME} does not have your latest corrections yet.")


def _run(order: Order, recipe: Recipe | None, unsaved: Unsaved, task: Task) -> _Finished:
    teachers = [it.snapshot for it in order.others if it.snapshot and it.teaches]
    recipe = recipe or batches.recipe_from([order.first, *teachers], task)
    unused = {it.project for it in order.unused}
    found = batches.work_in(order.folder, order.first, unsaved)
    kept = {it.project: it.snapshot for it in found if it.snapshot and not it.hindrance}
    projects = {batches.place_of(it): project for project, it in kept.items()}
    used = [it for project, it in kept.items() if project not in unused]
    return recipe, batches.apply(recipe, order.folder, order.out, used, task), projects


class _Model(QAbstractListModel):
    def __init__(self, view: QListView, workspace: Workspace) -> None:
        super().__init__(view)
        self.results: list[Result] = []
        self._thumbnails = Thumbnails(workspace, view.viewport(), 2 * _PICTURE.width())
        self._size = _PICTURE + QSize(10, 2 * view.fontMetrics().height() + 12)

    def set_results(self, results: list[Result]) -> None:
        self.beginResetModel()
        self.results = results
        self._thumbnails.clear()
        self.endResetModel()

    def rowCount(self, parent: _Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.results)

    def data(self, index: _Index, role: int = _Role.DisplayRole) -> Any:
        it = self.results[index.row()]
        flagged = it.unlike and not it.corrected
        if role == _Role.DisplayRole:
            remark = ", yours" if it.corrected else ", unlike" if flagged else ""
            return f"{it.name}\n{counted(it.count, 'object')}{remark}"
        if role == _Role.DecorationRole:
            picture = self._thumbnails.get(it.overlay)
            return untinted(picture) if picture else icon("image", colours().disabled)
        if role == _Role.ToolTipRole and it.median is not None:
            return f"Median diameter {short(it.median)} {it.unit}"
        if role == _Role.ForegroundRole and flagged:
            return QColor(colours().error)
        return self._size if role == _Role.SizeHintRole else None
