"""What the strokes are to find, and whether the object model helps."""

from functools import partial

from PySide6.QtWidgets import QCheckBox, QRadioButton, QWidget

from segapp._gui.actions.commands import Commands
from segapp._gui.actions.prior import PriorSwitch
from segapp._gui.actions.prior_offer import PriorOffer
from segapp._gui.canvas.hover import Hover
from segapp._gui.canvas.widget import Canvas
from segapp._gui.widgets import action_tick, column

_MODES = {
    "object": ("The objects that I touch", "Only regions that a stroke or the box touches."),
    "similar": ("Everything that looks like them", "Mark two particles, and all are found."),
}


class FindingPanel(QWidget):
    def __init__(self, canvas: Canvas, commands: Commands) -> None:
        super().__init__()
        self._workspace = workspace = canvas.workspace
        self._switch = PriorSwitch(self, workspace, commands)
        self.offer = PriorOffer(workspace, self._switch)
        self.hover = Hover(canvas, commands["tool.brush"].isChecked)
        self.modes = {mode: QRadioButton(text) for mode, (text, _) in _MODES.items()}
        for mode, button in self.modes.items():
            button.setAccessibleName(f"{mode.title()} mode: {button.text()}")
            button.setToolTip(_MODES[mode][1])
            button.clicked.connect(partial(self._set_mode, mode))
        self.prior = QCheckBox("Use the object model (SAM)")
        self.prior.setAccessibleName(self.prior.text())
        self.prior.setToolTip("Segment Anything 2.1 knows what an object is, and saves strokes.")
        self.prior.clicked.connect(self._switch_prior)
        self.paper = action_tick(commands["paper"])
        self.keep_out = action_tick(commands["keep_out"])
        column(self, [*self.modes.values(), self.keep_out, self.prior, self.paper]).setSpacing(5)
        workspace.edited.connect(self._refresh)

    def _refresh(self) -> None:
        if session := self._workspace.session:
            settings = session.state.settings
            for mode, button in self.modes.items():  # The paper's costs are neither's.
                button.setAutoExclusive(False)
                button.setChecked(mode == settings.mode)
                button.setAutoExclusive(True)
            uses_prior = settings.mode != "gmm"
            self.prior.setEnabled(uses_prior)
            self.prior.setChecked(uses_prior and settings.prior is not None)

    def _set_mode(self, mode: str, *_: object) -> None:
        self._workspace.live.change_settings(mode=mode)

    def _switch_prior(self, on: bool) -> None:
        """Switch the object model on or off.

        The box is ticked only once the model is there.
        """
        if on:
            self.prior.setChecked(False)
            self._switch.switch_on()
        else:
            self._switch.switch_off()
