"""The controls for proposals: the switch under a set's list, and the bar under the canvas."""

from html import escape

from PySide6.QtWidgets import QCheckBox, QLabel, QSizePolicy, QWidget

from segapp._gui.actions.commands import Commands
from segapp._gui.actions.proposing import Proposing
from segapp._gui.widgets import action_button, column, note, quietly, row, slider
from segapp._gui.workspace import Workspace
from segapp._io.wording import counted

_MOST_HIDDEN = 95  # In per cent: the surest proposals always stay.


class ProposalSwitch(QWidget):
    def __init__(self, commands: Commands, proposing: Proposing) -> None:
        super().__init__()
        self._proposing = proposing
        self.switch = QCheckBox(commands["propose"].iconText())
        self.switch.setToolTip(commands["propose"].toolTip())
        self.switch.clicked.connect(self._switch_clicked)
        commands["propose"].enabledChanged.connect(self.switch.setEnabled)
        self.switch.setEnabled(commands["propose"].isEnabled())
        self._trigger = commands["propose"].trigger
        self.by_doubt = QCheckBox("Least sure first")
        self.by_doubt.setToolTip("Correcting these images teaches the most.")
        self.by_doubt.clicked.connect(proposing.set_by_doubt)
        for box in (self.switch, self.by_doubt):
            box.setAccessibleName(box.text())
        self.all = action_button(commands["propose_all"], True)
        column(self, [self.switch, self.by_doubt, self.all]).setSpacing(4)
        proposing.changed.connect(self._refresh)
        self._refresh()

    def _switch_clicked(self) -> None:
        self._trigger()
        self._refresh()

    def _refresh(self) -> None:
        proposing = self._proposing
        self.switch.setChecked(proposing.is_on)
        self.by_doubt.setChecked(proposing.by_doubt)
        self.by_doubt.setEnabled(proposing.is_on or proposing.by_doubt)


class ProposalBar(QWidget):
    """Once it has appeared it stays for the whole set, so that the canvas keeps its size."""

    def __init__(self, workspace: Workspace, commands: Commands, proposing: Proposing) -> None:
        super().__init__()
        self._workspace, self._proposing = workspace, proposing
        self._shown_for: object = None
        self.text = note()
        self.text.setWordWrap(False)
        self.text.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.slider = slider("Hide doubtful proposals", 0, _MOST_HIDDEN)
        self.slider.setToolTip("Hidden proposals are not accepted, saved or exported.")
        self.slider.setFixedWidth(110)
        self.slider.valueChanged.connect(self._slid)
        self.slider.sliderReleased.connect(self._end_step)
        self.accept = action_button(commands["accept_all"], True)
        layout = row(self.text, QLabel("Hide doubtful"), self.slider, self.accept, spacing=8)
        layout.setContentsMargins(8, 4, 8, 4)
        layout.setStretch(0, 1)
        self.setLayout(layout)
        for signal in (proposing.changed, workspace.edited):
            signal.connect(self._refresh)
        self.hide()

    def _slid(self, value: int) -> None:
        self._proposing.scores.set_least_score(value / 100)
        self._refresh()

    def _end_step(self) -> None:
        if self._workspace.session:
            self._workspace.session.history.end_merging()

    def _refresh(self) -> None:
        workspace, proposing = self._workspace, self._proposing
        session, work = workspace.session, workspace.dataset or workspace.current
        count = len(session.state.objects.proposals("model")) if session else 0
        hidden = len(proposing.scores.hidden())
        if proposing.is_on or count or hidden:
            self._shown_for = id(work)
        self.setVisible(work is not None and self._shown_for == id(work))
        parts = [counted(count, "proposal")] * bool(count or hidden)
        parts += [f"{hidden:,} hidden"] * bool(hidden)
        self.text.setText(". ".join(filter(None, [", ".join(parts), proposing.activity])))
        self.text.setToolTip(proposing.activity and f"<qt>{escape(proposing.activity)}</qt>")
        self.slider.setEnabled(bool(count or hidden))
        quietly(self.slider.setValue, round(100 * proposing.scores.least_score))
