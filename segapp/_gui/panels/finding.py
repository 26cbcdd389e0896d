"""What the strokes are to find, and whether the object model helps."""

from functools import partial

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QCheckBox, QInputDialog, QRadioButton, QWidget

from segapp._gui.actions.commands import Commands
from segapp._gui.widgets import ask, column
from segapp._gui.workspace import Workspace
from segapp._session.tasks import Task

_MODES = {
    "object": ("The objects that I touch", "Only regions that a stroke or the box touches."),
    "similar": ("Everything that looks like them", "Mark two particles, and all are found."),
}


class FindingPanel(QWidget):
    def __init__(self, workspace: Workspace, commands: Commands) -> None:
        super().__init__()
        self._workspace = workspace
        self.modes = {mode: QRadioButton(text) for mode, (text, _) in _MODES.items()}
        for mode, button in self.modes.items():
            button.setAccessibleName(f"{mode.title()} mode: {button.text()}")
            button.setToolTip(_MODES[mode][1])
            button.clicked.connect(partial(self._set_mode, mode))
        self.prior = QCheckBox("Use the object model (SAM)")
        self.prior.setAccessibleName(self.prior.text())
        self.prior.setToolTip("Segment Anything 2.1 knows what an object is, and saves strokes.")
        self.prior.clicked.connect(self._switch_prior)
        column(self, [*self.modes.values(), self.prior])
        commands.on("prior_model", self._name_model)
        workspace.edited.connect(self._refresh)

    def _refresh(self) -> None:
        if session := self._workspace.session:
            settings = session.state.settings
            self.modes.get(settings.mode, self.modes["object"]).setChecked(True)
            self.prior.setChecked(settings.prior is not None)

    def _set_mode(self, mode: str, *_: object) -> None:
        self._workspace.live.change_settings(mode=mode)

    def _switch_prior(self, on: bool) -> None:
        """The box is ticked only once the model is there."""
        workspace = self._workspace
        if not on:
            workspace.live.change_settings(prior=None)
            return
        self.prior.setChecked(False)
        model = workspace.preferences.get("object model", "")
        prior = f"sam:{model}" if model else "sam"
        if not workspace.tasks.running("download"):
            workspace.run(partial(_bytes_missing, prior), partial(self._offer, prior), key="prior")

    def _offer(self, prior: str, missing: int) -> None:
        # Not from within the workspace's timer, which would stop saving while the question stands.
        QTimer.singleShot(0, self, partial(self._ask, prior, missing))

    def _ask(self, prior: str, missing: int) -> None:
        size = f"{missing / 1e6:,.0f} MB"
        question = (
            f"The object model needs a download of {size} from huggingface.co, once. "
            "Your images stay on this computer."
        )
        if not missing:
            self._use(prior)
        elif ask(self, question, "Download"):
            self._workspace.run(
                partial(_download, prior),
                lambda _: self._use(prior),
                key="download",
                title=f"Downloading the object model, {size}",
            )

    def _use(self, prior: str) -> None:
        if self._workspace.session:
            self._workspace.session.change_settings(prior=prior)

    def _name_model(self) -> None:
        model, agreed = QInputDialog.getText(
            self,
            "Object model",
            "A folder of SAM 2.1 weights, or a name such as facebook/sam2.1-hiera-large.\n"
            "Leave it empty for the default, facebook/sam2.1-hiera-tiny.",
            text=self._workspace.preferences.get("object model", ""),
        )
        if agreed:
            self._workspace.remember("object model", model.strip())
            if self._workspace.session and self.prior.isChecked():
                self._switch_prior(False)
                self._switch_prior(True)


def _bytes_missing(prior: str, _: Task) -> int:
    from segapp._segment.terms.sam import weights

    return 0 if weights.is_downloaded(prior) else weights.download_size(prior)


def _download(prior: str, task: Task) -> None:
    from segapp._segment.terms.sam import weights

    weights.download(prior, task.progress, task.cancelled)
