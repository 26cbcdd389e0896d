"""The solver's settings, its progress, and the replay."""

import math

from PySide6.QtWidgets import QDoubleSpinBox, QFormLayout, QLabel, QWidget

from segapp._gui.actions.commands import Commands
from segapp._gui.canvas.stream import Stream
from segapp._gui.panels.plot import EnergyPlot
from segapp._gui.widgets import action_button, choice, note, quietly, row, slider
from segapp._gui.workspace import Workspace

_STEPS_PER_TENFOLD = 20


class SolverPanel(QWidget):
    def __init__(self, workspace: Workspace, stream: Stream, commands: Commands) -> None:
        super().__init__()
        self._workspace, self._stream = workspace, stream
        self.smoothness = slider("Smoothness", -2 * _STEPS_PER_TENFOLD, _STEPS_PER_TENFOLD)
        self._smoothness_text = QLabel()
        self._smoothness_text.setMinimumWidth(34)
        self.p = QDoubleSpinBox(minimum=0.1, maximum=20, singleStep=0.5)
        self.p.setKeyboardTracking(False)
        self.p.setDecimals(1)
        self.p.setAccessibleName("p, the norm of the sphere")
        self.form = choice("Form", {"flow": "Flow (fast)", "laplacian": "Laplacian (paper)"})
        self.plot = EnergyPlot()
        self.summary = note()
        layout = QFormLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addRow("Smoothness", row(self.smoothness, self._smoothness_text))
        layout.addRow("Sphere's p", self.p)
        layout.addRow("Form", self.form)
        layout.addRow(self.plot)
        layout.addRow(self.summary)
        replay, stop, again = (commands[name] for name in ("replay", "stop", "solve"))
        layout.addRow(
            row(action_button(replay, True), None, action_button(stop), action_button(again))
        )
        self.smoothness.valueChanged.connect(self._set_smoothness)
        self.smoothness.sliderReleased.connect(lambda: workspace.live.history.end_merging())
        self.p.valueChanged.connect(lambda p: workspace.live.change_settings(p=p))
        self.form.currentIndexChanged.connect(
            lambda: workspace.live.change_settings(form=self.form.currentData())
        )
        workspace.edited.connect(self._refresh)
        stream.frame_shown.connect(self._show_progress)

    def _set_smoothness(self, at: int) -> None:
        value = float(f"{10 ** (at / _STEPS_PER_TENFOLD):.2g}")
        self._workspace.live.change_settings(merge=True, smoothness=value)

    def _refresh(self) -> None:
        if session := self._workspace.session:
            settings = session.state.settings
            at = _STEPS_PER_TENFOLD * math.log10(min(max(settings.smoothness, 0.01), 10))
            quietly(self.smoothness.setValue, round(at))
            quietly(self.p.setValue, settings.p)
            quietly(self.form.setCurrentIndex, self.form.findData(settings.form))
            self._smoothness_text.setText(f"{settings.smoothness:g}")
            self._show_progress()

    def _show_progress(self) -> None:
        if not (session := self._workspace.session):
            return
        trace, solution, frame = session.solver.trace, session.solver.solution, self._stream.frame
        curve = trace.curve[:] if trace else []
        replayed = frame.iteration if frame and self._stream.replaying else None
        self.plot.show_curve(curve, replayed)
        if frame and (replayed is not None or not solution):
            heading, shown = f"Iteration {frame.iteration}", (frame.energy, frame.bound)
        elif solution:
            heading = f"{solution.status.capitalize()} in {solution.seconds:.2f} s"
            shown = (solution.energy, solution.bound)
        else:
            self.summary.setText("\n")
            return
        self.summary.setText(f"{heading}\nEnergy {shown[0]:,.0f}, bound {shown[1]:,.0f}")
