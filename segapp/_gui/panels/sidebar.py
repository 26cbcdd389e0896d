"""The column of sections on the right. A section appears when there is a use for it."""

from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QScrollArea, QWidget

from segapp._gui.actions.commands import Commands
from segapp._gui.canvas.stream import Stream
from segapp._gui.canvas.widget import Canvas
from segapp._gui.panels.constraints import ConstraintsPanel
from segapp._gui.panels.contrast import ContrastPanel
from segapp._gui.panels.finding import FindingPanel
from segapp._gui.panels.labels import LabelsPanel
from segapp._gui.panels.objects import ObjectsPanel
from segapp._gui.panels.solver import SolverPanel
from segapp._gui.widgets import Section, column


class Sidebar(QWidget):
    def __init__(self, canvas: Canvas, stream: Stream, commands: Commands) -> None:
        super().__init__()
        self._workspace = workspace = canvas.workspace
        self.labels = LabelsPanel(workspace, commands)
        self.objects = ObjectsPanel(canvas)
        self.finding = FindingPanel(workspace, commands)
        self.constraints = ConstraintsPanel(workspace, commands)
        self.contrast = ContrastPanel(canvas)
        self.solver = SolverPanel(workspace, stream, commands)
        self.sections: dict[str, Section] = {}
        for title, body in (
            ("Labels", self.labels),
            ("Objects", self.objects),
            ("Find", self.finding),
            ("Constraints", self.constraints),
            ("Contrast", self.contrast),
            ("Solver", self.solver),
        ):
            key = f"{title} section open"
            section = Section(title, body, workspace.preferences.get(key, title != "Solver"))
            section.toggled.connect(partial(workspace.preferences.set, key))
            self.sections[title] = section
        layout = column(self, self.sections.values(), margin=10)
        layout.setSpacing(12)
        layout.addStretch(1)
        commands["area"].triggered.connect(
            lambda: self.sections["Constraints"].heading.setChecked(True)
        )
        workspace.edited.connect(self._show_what_is_needed)

    def _show_what_is_needed(self) -> None:
        if session := self._workspace.session:
            self.sections["Objects"].setVisible(bool(session.state.objects))
            self.sections["Contrast"].setVisible(self.contrast.is_needed)


def scrolled(panel: QWidget, name: str) -> QScrollArea:
    area = QScrollArea(widgetResizable=True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setAccessibleName(name)
    area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    area.setWidget(panel)
    area.setMinimumWidth(max(272, panel.minimumSizeHint().width() + 16))
    return area
