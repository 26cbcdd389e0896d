"""Saves what the table shows: its rows, its summary or its histogram."""

from collections.abc import Callable
from copy import copy
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QBuffer, QObject

from segapp._gui.dialogs.files import file_filter, save_path
from segapp._io.atomic import check_not_input, write_bytes
from segapp._io.wording import counted
from segapp._measure.files import write_table
from segapp._measure.summary import summarised
from segapp._measure.table import Table
from segapp._model.rules import MeasureRules
from segapp._session.measuring import Record, document_record, table_record

if TYPE_CHECKING:
    from segapp._gui.table.drawer import TableDrawer


class Saving(QObject):
    def __init__(self, drawer: "TableDrawer") -> None:
        super().__init__(drawer)
        self._workspace = drawer.workspace

    @property
    def _drawer(self) -> "TableDrawer":
        return self.parent()  # type: ignore[return-value]

    def save_table(self) -> None:
        found, rows, record = self._drawer.answer, self._rows(), self._record()
        what = counted(len(found.table), "row")
        what = f"the {len(found.rows):,} shown of {what}" if found.query.filter else what
        self.save(
            "Table", "-measurements.csv", lambda out: write_table(out, rows(), record()), what
        )

    def save_summary(self) -> None:
        query, rows, record = self._drawer.answer.query, self._rows(), self._record()

        def write(out: Path) -> None:
            write_table(out, summarised(rows(), query.summary_by, None, query.rule_names), record())

        self.save("Summary", "-summary.csv", write, "the summary")

    def save_histogram(self) -> None:
        buffer = QBuffer()
        self._drawer.plot.histogram.picture().save(buffer, "PNG")  # type: ignore[call-overload]
        content = bytes(buffer.data().data())
        self.save(
            "Picture", "-histogram.png", lambda out: write_bytes(out, content), "the histogram"
        )

    def save(
        self,
        title: str,
        ending: str,
        write: Callable[[Path], object],
        what: str,
        of_set: bool = True,
    ) -> None:
        """Ask for a file's name, and have a worker `write` it."""
        workspace, dataset = self._workspace, self._workspace.dataset
        if not workspace.session:
            return
        image, project = workspace.live.source.path, workspace.project
        named = dataset.path if dataset and of_set and self._drawer.is_of_set else image
        suggested = named.with_name(Path(named.name.removesuffix(".gz")).stem + ending)
        if caveat := workspace.live.snapshot().caveat:
            workspace.warn(caveat)
        kinds = file_filter(title, [suggested.suffix])
        if not (path := save_path(self._drawer, f"Save {title}", suggested, kinds)):
            return

        def work(_: object) -> None:
            check_not_input(path, image, project)
            write(path)

        def done(_: None) -> None:
            workspace.wrote.emit(path)
            workspace.notify(f"Saved {what} as {path}.")

        workspace.run(work, done, title="Saving")

    def _rows(self) -> Callable[[], Table]:
        """The rows that are shown, in the files' order and units."""
        drawer = self._drawer
        rows, measurement = drawer.answer.rows.copy(), drawer.measurement
        table = drawer.whole_set.table if drawer.is_of_set or not measurement else measurement.table
        rows.sort()
        return lambda: table.take(rows)

    def _record(self) -> Callable[[], Record | None]:
        drawer, workspace = self._drawer, self._workspace
        shown, known, measurement = (
            drawer.answer.query.filter,
            drawer.whole_set.known,
            drawer.measurement,
        )
        if drawer.is_of_set and workspace.dataset and known:
            dataset = copy(workspace.dataset)
            return lambda: known.record(dataset, dataset.index.rules or MeasureRules(), shown)
        snapshot = workspace.live.snapshot()
        measured = [measurement] if measurement else []
        return lambda: table_record(
            [document_record(snapshot, each) for each in measured], snapshot.classes, shown
        )
