"""The column of sections on the right.

Those that grow or come and go with the work are last, so no other control moves for them.
"""

from functools import partial

from PySide6.QtCore import QTimer, Signal
from PySide6.QtWidgets import QScrollArea, QWidget

from segapp._gui.actions.commands import Commands
from segapp._gui.canvas.stream import Stream
from segapp._gui.canvas.widget import Canvas
from segapp._gui.panels.constraints import ConstraintsPanel
from segapp._gui.panels.contrast import ContrastPanel
from segapp._gui.panels.finding import FindingPanel
from segapp._gui.panels.labels import MOST_ROWS, LabelsPanel
from segapp._gui.panels.objects import ObjectsPanel
from segapp._gui.panels.solver import SolverPanel
from segapp._gui.widgets import Section, column, heading, icon_button, row, scroll_past

_LABEL_ROWS_IN_A_JOB = 5


class Sidebar(QWidget):
    job_closed = Signal()

    def __init__(self, canvas: Canvas, stream: Stream, commands: Commands) -> None:
        super().__init__()
        self._workspace = workspace = canvas.workspace
        self.labels = LabelsPanel(workspace, commands)
        self.objects = ObjectsPanel(canvas, commands)
        self.finding = FindingPanel(canvas, commands)
        self.constraints = ConstraintsPanel(workspace, commands)
        self.contrast = ContrastPanel(canvas)
        self.solver = SolverPanel(workspace, stream, commands)
        self.sections: dict[str, Section] = {}
        for title, body in (
            ("Labels", self.labels),
            ("Find", self.finding),
            ("Contrast", self.contrast),
            ("Solver", self.solver),
            ("Objects", self.objects),
            ("Constraints", self.constraints),
        ):
            key = f"{title} section open"
            section = Section(title, body, workspace.preferences.get(key, title != "Solver"))
            # Only the person's own choice lasts: one look at the paper's method must not leave
            # the solver's panel in the objects' place for good.
            section.heading.clicked.connect(partial(self._remember, key, section))
            section.heading.clicked.connect(partial(self._bring_into_sight, section))
            self.sections[title] = section
        self._had_contrast: bool | None = None
        self._job: QWidget | None = None
        self._replaced: tuple[str, ...] = ()
        self._job_title, self._job_box = heading(), QWidget(visible=False)
        close = icon_button("close", "Close this job", self.job_closed.emit)
        self._job_layout = column(self._job_box, [row(self._job_title, None, close)])
        self._job_layout.setSpacing(2)
        first, *rest = self.sections.values()
        layout = column(self, [first, self._job_box, *rest], margin=10)
        scroll_past(self)
        layout.setSpacing(10)
        layout.addStretch(0)
        listed = self.sections["Objects"]
        listed.toggled.connect(lambda is_open: layout.setStretchFactor(listed, int(is_open)))
        layout.setStretchFactor(listed, int(listed.heading.isChecked()))
        workspace.opened.connect(self._fold_contrast)
        commands["area"].triggered.connect(partial(self._open, "Constraints", True))
        workspace.edited.connect(self._show_what_is_needed)
        commands["paper"].toggled.connect(partial(self._open, "Solver"))

    def show_job(self, panel: QWidget | None, title: str, replaces: tuple[str, ...]) -> None:
        """A job's panel goes under the labels, in place of the sections that it `replaces`."""
        if self._job and self._job is not panel:
            self._job.hide()  # It takes its overlays away before the next adds its own.
        if panel and panel.parent() is not self._job_box:
            self._job_layout.addWidget(panel)
            scroll_past(panel)
        self._job, self._replaced = panel, replaces
        self._job_title.setText(title)
        self._job_box.setVisible(panel is not None)
        # A long list of labels would push the job out of sight.
        self.labels.limit_rows(_LABEL_ROWS_IN_A_JOB if panel else MOST_ROWS)
        if panel:
            panel.show()
        self._show_what_is_needed()

    def _remember(self, key: str, section: Section, *_: object) -> None:
        self._workspace.preferences.set(key, section.heading.isChecked())

    def _open(self, title: str, is_wanted: bool, *_: object) -> None:
        if is_wanted:
            self.sections[title].heading.setChecked(True)
            self._bring_into_sight(self.sections[title])

    def _fold_contrast(self) -> None:
        """It is open for scans and micrographs, and folded for photos, until the kind changes."""
        if self._workspace.session and (is_needed := self.contrast.is_needed) != self._had_contrast:
            self._had_contrast = is_needed
            self.sections["Contrast"].heading.setChecked(is_needed)

    def _bring_into_sight(self, section: Section, *_: object) -> None:
        def scroll() -> None:
            viewport = self.parentWidget()
            if viewport and isinstance(area := viewport.parentWidget(), QScrollArea):
                area.ensureVisible(0, section.geometry().bottom(), 0, 10)
                area.ensureVisible(0, section.y(), 0, 10)

        QTimer.singleShot(30, self, scroll)  # Once it has been laid out.

    def _show_what_is_needed(self) -> None:
        if self._workspace.session:
            needed = {"Constraints": bool(self.constraints.list.count())}
            self.sections["Contrast"].heading.setText(self.contrast.title)
            for title, section in self.sections.items():
                section.setVisible(needed.get(title, True) and title not in self._replaced)
