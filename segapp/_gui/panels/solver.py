"""The solver's settings, its progress, and the replay."""

import math

from PySide6.QtWidgets import QDoubleSpinBox, QLabel, QWidget

from segapp._gui.actions.commands import Commands
from segapp._gui.canvas.stream import Stream
from segapp._gui.icons import set_icon
from segapp._gui.panels.plot import EnergyPlot
from segapp._gui.panels.solver_report import Run, comparison, outcome, progress, whole_curve
from segapp._gui.widgets import (
    action_button,
    action_tick,
    choice,
    column,
    form,
    note,
    quietly,
    row,
    slider,
)
from segapp._gui.workspace import Workspace
from segapp._model.settings import SolveSettings

_STEPS_PER_TENFOLD = 20
_FORMS = {"flow": "Flow (fast)", "laplacian": "Laplacian (paper)", "printed": "As printed"}
_VIEWS = {"overlay": "The mask", "relaxed": "Relaxed solution", "costs": "Unary costs"}


class SolverPanel(QWidget):
    def __init__(self, workspace: Workspace, stream: Stream, commands: Commands) -> None:
        super().__init__()
        self._workspace, self._stream, self._replay = workspace, stream, commands["replay"]
        self._paper = commands["paper"]
        self._usual = SolveSettings()  # What switching the paper off goes back to.
        self._last: Run | None = None
        self._before: Run | None = None
        self.smoothness = slider("Smoothness", -2 * _STEPS_PER_TENFOLD, _STEPS_PER_TENFOLD)
        self._smoothness_text = QLabel()
        self._smoothness_text.setMinimumWidth(30)
        self.costs = choice("Unary costs", {"object": "All terms", "gmm": "Mixtures (paper)"})
        self.costs.setToolTip(
            "The paper's are each label's Gaussian mixture alone, with one solve of the whole "
            "image and no clean-up."
        )
        self.form = choice("Form", _FORMS)
        self.form.setToolTip(
            "The Laplacian form is the paper's iteration, reweighted so that it ends near the "
            "minimum. As printed, it blurs boundaries under strong smoothing."
        )
        self.p = QDoubleSpinBox(minimum=0.1, maximum=20, singleStep=0.5)
        self.p.setKeyboardTracking(False)
        self.p.setDecimals(1)
        self.p.setAccessibleName("p, the norm of the sphere")
        self.view = choice("What the canvas shows", _VIEWS)
        self.plot = EnergyPlot()
        self.position = slider("Frame of the replay", 0, 0)
        self.summary = note(lines=3)  # The third has the gap.
        replay, stop, again = (
            action_button(commands[name]) for name in ("replay", "stop", "solve")
        )
        self.slow = action_tick(commands["slow"])
        fields = form(
            ("Smoothness", row(self.smoothness, self._smoothness_text)),
            ("Costs", self.costs),
            ("Form", self.form),
            ("Sphere's p", self.p),
            ("Show", self.view),
        )
        column(
            self,
            [fields, self.plot, row(replay, self.position, self.slow, stop, again), self.summary],
        )
        self.smoothness.valueChanged.connect(self._set_smoothness)
        self.smoothness.sliderReleased.connect(lambda: workspace.live.history.end_merging())
        self.p.valueChanged.connect(lambda p: workspace.live.change_settings(p=p))
        self.costs.currentIndexChanged.connect(
            lambda: workspace.live.change_settings(mode=self.costs.currentData())
        )
        self.form.currentIndexChanged.connect(
            lambda: workspace.live.change_settings(form=self.form.currentData())
        )
        self.view.currentIndexChanged.connect(lambda: stream.set_mode(self.view.currentData()))
        self.position.valueChanged.connect(stream.scrub)
        stream.mode_changed.connect(
            lambda: quietly(self.view.setCurrentIndex, max(0, self.view.findData(stream.mode)))
        )
        commands.on("paper", self._switch_paper)
        commands.on("slow", lambda: stream.set_slow(commands["slow"].isChecked()))
        workspace.opened.connect(self._forget)
        workspace.edited.connect(self._refresh)
        stream.frame_shown.connect(self._show_progress)

    def _set_smoothness(self, at: int) -> None:
        value = float(f"{10 ** (at / _STEPS_PER_TENFOLD):.2g}")
        self._workspace.live.change_settings(merge=True, smoothness=value)

    def _switch_paper(self) -> None:
        session = self._workspace.live
        if (settings := session.state.settings).is_as_in_paper:
            wanted = self._usual
        else:
            self._usual, wanted = settings, settings.as_in_paper()
        session.change_settings(mode=wanted.mode, form=wanted.form)

    def _forget(self) -> None:
        self._last = self._before = None

    def _refresh(self) -> None:
        if not (session := self._workspace.session):
            return
        settings, trace, done = (
            session.state.settings,
            session.solver.trace,
            session.solver.solution,
        )
        at = _STEPS_PER_TENFOLD * math.log10(min(max(settings.smoothness, 0.01), 10))
        quietly(self.smoothness.setValue, round(at))
        quietly(self.p.setValue, settings.p)
        quietly(self.form.setCurrentIndex, self.form.findData(settings.form))
        quietly(self.costs.setCurrentIndex, int(settings.mode == "gmm"))
        self._paper.setChecked(settings.is_as_in_paper)
        self._smoothness_text.setText(f"{settings.smoothness:g}")
        if self._last and not (trace and trace.curve is self._last.frames_curve):
            self._before, self._last = self._last, None
        if trace and done:
            self._last = Run(
                trace.curve, whole_curve(trace, done), settings, done.seconds, done.costs_key
            )
        self._show_progress()

    def _show_progress(self) -> None:
        stream, session = self._stream, self._workspace.session
        set_icon(self._replay, "pause" if stream.playing else "play")
        if not session:
            return
        trace, solution, before = session.solver.trace, session.solver.solution, self._before
        curve = whole_curve(trace, solution) if trace else []
        marked = stream.frame.iteration if stream.frame and stream.replaying else None
        same_costs = bool(before and solution and before.costs_key == solution.costs_key)
        self.plot.show_curves(curve, before.curve if before else (), same_costs, marked)
        frames = len(stream.frames) if solution else 0
        self.position.setEnabled(bool(frames))
        quietly(self.position.setMaximum, frames)
        quietly(self.position.setValue, stream.position if stream.replaying else frames)
        lines = []
        if trace and solution and marked is None:
            lines = outcome(solution, curve, session.state.settings)
            lines += comparison(before, same_costs)
        elif curve:
            lines = progress(next((step for step in curve if step.iteration == marked), curve[-1]))
        self.summary.setText("\n".join(lines))
