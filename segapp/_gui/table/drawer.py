"""Puts the table's parts together, and asks a worker for the rows that the controls describe."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtWidgets import QLabel, QLayout, QSizePolicy, QStackedWidget, QTabBar, QWidget

from segapp._base.errors import SegappError
from segapp._gui.actions.commands import Commands
from segapp._gui.actions.folder import Folder
from segapp._gui.canvas.widget import Canvas
from segapp._gui.controls import button
from segapp._gui.dialogs.notes import tell
from segapp._gui.table.acting import Acting
from segapp._gui.table.filter_bar import FilterBar
from segapp._gui.table.gallery import Gallery
from segapp._gui.table.grid import Grid, plain_tip
from segapp._gui.table.link import Link
from segapp._gui.table.plot import Plot
from segapp._gui.table.saving import Saving
from segapp._gui.table.whole_set import WholeSet
from segapp._gui.table.wording import filter_in_words, shown_columns
from segapp._gui.widgets import choice, column, row
from segapp._io.annotation import Annotation
from segapp._io.wording import counted
from segapp._measure.measure import Measurement, readable
from segapp._measure.query import Answer, Query, Range, answer
from segapp._measure.table import Table
from segapp._session.output import finished

_MOST_NOTES = 12
_MOST_LISTED_AT_ONCE, _LISTING_DELAY_MS = 1000, 150
_VIEWS = ("Table", "Gallery", "Summary")
_GROUPINGS = {"name": "By class", "image": "By image", "image name": "By image and class"}


class TableDrawer(QWidget):
    """`answer` is what it shows. `needs_changed` is sent when `needs_features` may have."""

    needs_changed = Signal()
    answered = Signal()

    def __init__(self, canvas: Canvas, commands: Commands, folder: Folder) -> None:
        super().__init__()
        self.workspace = workspace = canvas.workspace
        self._folder = folder
        self.measurement: Measurement | None = None  # Of the open image.
        self._is_measuring = False
        self._table, self._query = Table(), Query()
        self.answer: Answer = answer(self._table, self._query)
        self._listed: frozenset[str] | None = None  # The images that the list is narrowed to.
        self._listing = QTimer(self, singleShot=True, interval=_LISTING_DELAY_MS)
        self._listing.timeout.connect(self._list_images)
        self._told: tuple[str, ...] = ()

        self.whole_set = WholeSet(self, workspace)
        self.views = QTabBar(documentMode=True, expanding=False, drawBase=False)
        self.views.setAccessibleName("View of the table")
        self.views.setUsesScrollButtons(False)
        for title in _VIEWS:
            self.views.addTab(title)
        self.filters = FilterBar()
        self.grid = Grid("Measured objects")
        self.gallery = Gallery(workspace, self._reader)
        self.summary = Grid("Summary", is_sortable=False)
        self.grouping = choice("Groups of the summary", _GROUPINGS)
        self.saving = Saving(self)
        self.save_summary = button("Save summary…", "With every column", self.saving.save_summary)
        self.plot = Plot(workspace, self.saving.save_histogram)
        self.count = QLabel(textFormat=Qt.TextFormat.PlainText)
        self.count.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.clear = button("Clear filter", "Show all the objects again", self.clear_filter)
        self.link = Link(self, canvas, commands, folder)
        self.acting = Acting(self, commands, folder)
        self._lay_out()

        self.whole_set.changed.connect(self._take_table)
        self.views.currentChanged.connect(self._change_view)
        self.filters.scope_changed.connect(self._change_scope)
        self.filters.changed.connect(self.ask)
        self.grouping.currentIndexChanged.connect(lambda: self.ask())
        self.grid.sorted.connect(self._sort)
        self.plot.column.activated.connect(lambda: self.ask(plotted=self.plot.column.currentData()))
        self.plot.ranged.connect(self._set_range)
        self._show(self.answer)

    @property
    def is_of_set(self) -> bool:
        return self.filters.is_of_set

    @property
    def needs_features(self) -> bool:
        """Whether the open image's measurement must have what the gallery compares."""
        return self.views.currentIndex() == _VIEWS.index("Gallery") and not self.is_of_set

    @property
    def is_current(self) -> bool:
        """Whether the rows that are shown are those of the work as it is now."""
        if self.workspace.tasks.running("table"):
            return False
        return self.whole_set.is_current if self.is_of_set else not self._is_measuring

    @property
    def _notes(self) -> Sequence[str]:
        if self.is_of_set:
            return self.whole_set.notes
        return self.measurement.notes if self.measurement else ()

    def follow_document(self) -> None:
        """Take the classes from the open image, and fill the set's table if that is wanted."""
        workspace = self.workspace
        self.filters.show_document(workspace.live.state.labels, workspace.dataset is not None)
        if self.is_of_set:
            self.whole_set.start()
        self.link.follow_canvas()

    def await_measurement(self) -> None:
        """The open image is being measured again. Its old rows stay until then."""
        self._is_measuring = True
        self._show_count()

    def show_measurement(self, measurement: Measurement | None) -> None:
        self.measurement, self._is_measuring = measurement, False
        if not self.is_of_set:
            self._take_table()

    def stop(self) -> None:
        """Do no more work, and let the image list show all the images again."""
        self.whole_set.stop()
        self.workspace.cancel("table")
        self._restrict_images(None)

    def clear_filter(self) -> None:
        self.filters.clear()
        self.ask(ranges={})

    def ask(self, **changes: Any) -> None:
        """Change the query, and have it answered."""
        session, view = self.workspace.session, _VIEWS[self.views.currentIndex()]
        query = replace(self._query, **changes)
        numeric = [each for each in shown_columns(self._table) if not each.is_text]
        if (query.plotted or "") not in self._table and numeric:
            usual = self._table.column_of("equivalent_diameter") or numeric[0]
            query = replace(query, plotted=usual.name)
        grouping = self.grouping.currentData() if self.is_of_set else "name"
        self._query = replace(
            query,
            conditions=self.filters.conditions,
            summary_by=tuple(grouping.split()) if view == "Summary" else (),
            rule_names=tuple(kept.name for kept in session.state.rules.filters) if session else (),
            has_gallery=view == "Gallery",
        )
        table, query = self._table, self._query
        done = partial(self._take_answer, table)
        self.workspace.run(lambda _: answer(table, query), done, key="table", failed=self._refuse)
        self.refresh_controls()

    def refresh_controls(self) -> None:
        """Enable what can be done now. It is called often."""
        self.acting.refresh()
        self.save_summary.setEnabled(self.is_current and bool(len(self.answer.rows)))

    def _lay_out(self) -> None:
        summary = QWidget()
        parts: list[QWidget | QLayout] = [row(self.grouping, None, self.save_summary), self.summary]
        column(summary, parts).setStretch(1, 1)
        self._pages = QStackedWidget()
        for page in (self.grid, self.gallery, summary):
            self._pages.addWidget(page)
        self._pages.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        top = row(self.views, self.filters, spacing=10)
        top.setStretch(1, 1)
        bottom = row(self.count, self.clear, self.acting.rules, self.acting.change)
        bottom.setStretch(0, 1)
        layout = column(self, [top, row(self._pages, self.plot, spacing=10), bottom], margin=6)
        layout.setSpacing(4)
        layout.setStretch(1, 1)
        self.setMinimumHeight(12 * self.fontMetrics().height())

    def _take_table(self) -> None:
        if self.is_of_set:
            table = self.whole_set.table
        else:
            table = self.measurement.table if self.measurement else Table()
        self._table = readable(table)
        self.ask()

    def _take_answer(self, asked: Table, found: Answer) -> None:
        if asked is self._table:
            self._table = found.table  # It may have gained the typicality, which is slow.
        self._show(found)
        self._restrict_images(found.images)
        notes = self.whole_set.problems if self.is_of_set else ()
        if self.is_of_set and self.whole_set.is_current and notes != self._told:
            self._told = notes
            tell(self, self.workspace, notes)

    def _restrict_images(self, names: frozenset[str] | None) -> None:
        """A long list takes a turn of its own, once a drag or the typing has paused."""
        if names != self._listed:
            self._listed, dataset = names, self.workspace.dataset
            if dataset and len(dataset.names) > _MOST_LISTED_AT_ONCE:
                self._listing.start()
            else:
                self._list_images()

    def _list_images(self) -> None:
        self._folder.restrict(self._listed)

    def _refuse(self, error: SegappError) -> None:
        self.workspace.warn(str(error))
        if self._query.filter:
            self.clear_filter()

    def _show(self, found: Answer) -> None:
        self.answer, table, view = found, found.table, _VIEWS[self.views.currentIndex()]
        columns = shown_columns(table, found.query.rule_names)
        if view == "Table":
            names = [each.name for each in columns]
            self.grid.show_rows(table, found.rows, names, found.query.sorted_by)
        elif view == "Gallery":
            self.gallery.show_answer(found)
        else:
            summary = found.summary or Table()
            self.summary.show_rows(summary, np.arange(len(summary)), list(summary.columns))
        self.plot.show_answer(found, [each for each in columns if not each.is_text])
        self.grouping.setEnabled(self.is_of_set)
        self.clear.setEnabled(bool(found.query.filter))
        self._show_count()
        self.refresh_controls()
        self.answered.emit()

    def _show_count(self) -> None:
        text = self._count_text()
        self.count.setText(text)
        self.count.setToolTip(plain_tip("\n".join([text, *self._notes[:_MOST_NOTES]])))

    def _count_text(self) -> str:
        found, (done, total) = self.answer, self.whole_set.progress
        if not len(found.table) and (
            not self.whole_set.known if self.is_of_set else self._is_measuring
        ):
            return "Measuring…"
        text = counted(len(found.table), "object")
        if found.query.filter:
            text = f"{len(found.rows):,} of {text}"
        if self.is_of_set and done < total:
            text += f" so far, from {done:,} of {counted(total, 'image')}"
        elif self.is_of_set:
            text += f" in {counted(total if found.images is None else len(found.images), 'image')}"
        if found.query.ranges:
            text += (
                f" with {filter_in_words(found.table, replace(found.query, conditions=()).filter)}"
            )
        for name in (name for name in found.query.rule_names if name in found.table):
            cells = found.table[name][found.rows]
            text += f"; {np.nansum(cells):,.0f} {name}"
            if untested := int(np.isnan(cells).sum()):
                text += f" ({untested:,} not tested)"
        return text

    def _change_view(self, place: int) -> None:
        self._pages.setCurrentIndex(place)
        self.needs_changed.emit()
        self.ask()

    def _change_scope(self) -> None:
        self.gallery.forget_crops()
        self.grouping.setCurrentIndex(0)
        if self.is_of_set:
            self.whole_set.start()
        else:
            self.whole_set.stop()
        self.needs_changed.emit()
        self._take_table()

    def _sort(self, name: str, is_falling: bool) -> None:
        """The histogram follows to a column of measures."""
        follows = self.plot.column.findData(name) >= 0 and name != "object"
        plotted = name if follows else self._query.plotted
        self.ask(sorted_by=name, is_falling=is_falling, plotted=plotted)

    def _set_range(self, name: str, limits: Range) -> None:
        self.ask(ranges=self._query.with_range(name, limits).ranges)

    def _reader(self, name: str) -> Callable[[], Annotation | None]:
        workspace, measurement = self.workspace, self.measurement
        if not (name and workspace.dataset):
            return lambda: measurement.annotation if measurement else None
        dataset, unsaved = copy(workspace.dataset), workspace.autosave.snapshots()

        def read() -> Annotation | None:
            found = dataset.snapshot(name, unsaved)
            return finished(found).annotation() if found else None

        return read
