"""Switches the object model on and off, downloads it when asked, and remembers the choice."""

from dataclasses import replace
from functools import partial

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QInputDialog, QWidget

from segapp._gui.actions.commands import Commands
from segapp._gui.widgets import ask
from segapp._gui.workspace import Offer, Workspace
from segapp._model.proposals import with_boxes_owed
from segapp._session.tasks import Task

_NAME, _WANTED = "object model", "object model wanted"


class PriorSwitch:
    def __init__(self, parent: QWidget, workspace: Workspace, commands: Commands) -> None:
        self._parent, self._workspace = parent, workspace
        self._told_of_boxes = False
        commands.on("prior_model", self._name_model)
        workspace.opened.connect(self._opened)

    @property
    def prior(self) -> str:
        name = self._workspace.preferences.get(_NAME, "")
        return f"sam:{name}" if name else "sam"

    @property
    def answer(self) -> str:
        """Either "yes" or "no", or empty if the user has not said whether they want the model."""
        return self._workspace.preferences.get(_WANTED, "")

    def switch_on(self) -> None:
        """Switch the object model on, offering its download if it is not there.

        The setting changes only once the model is there.
        """
        if not self._workspace.tasks.running("download"):
            self._workspace.run(partial(bytes_missing, self.prior), self._ask_soon, key="prior")

    def switch_off(self) -> None:
        self._workspace.remember(_WANTED, "no")
        if (session := self._workspace.session) and session.state.settings.prior:
            session.change_settings(prior=None)

    def download(self, missing: int) -> None:
        """Download the model and then switch it on. The user has agreed to this many bytes."""
        prior = self.prior
        if not missing:
            self._use(prior)
            return
        title = f"Downloading the object model, {megabytes(missing)}"
        work = partial(_download, prior)
        self._workspace.run(work, lambda _: self._use(prior), key="download", title=title)

    def _ask_soon(self, missing: int) -> None:
        # Not from within the workspace's timer, which would stop saving while the question stands.
        QTimer.singleShot(0, self._parent, partial(self._ask, missing))

    def _ask(self, missing: int) -> None:
        question = f"The object model needs {download_terms(missing)}"
        if not missing or ask(self._parent, question, "Download"):
            self.download(missing)

    def _use(self, prior: str) -> None:
        self._workspace.remember(_WANTED, "yes")
        if self._workspace.session:
            self._workspace.session.change_settings(prior=prior)
            self._outline_boxes_again()

    def _outline_boxes_again(self) -> None:
        session, before = self._workspace.live, self._workspace.live.state
        if before.objects.proposals("import"):
            session.history.amend(with_boxes_owed(before))
            session.follow_history(before)

    def _opened(self) -> None:
        """Apply the user's remembered choice to an image that has just opened.

        Saved work keeps its own setting. For a new image this is no edit, to undo or save.
        """
        workspace, session = self._workspace, self._workspace.session
        if session and not workspace.has_project and self.answer == "yes":
            settings = replace(session.state.settings, prior=self.prior)
            session.history.amend(replace(session.state, settings=settings))
            session.solver.encode()
            self._outline_boxes_again()
            workspace.run(partial(_is_downloaded, self.prior), self._found, key="prior")
        elif session and not (self.answer or session.state.settings.prior or self._told_of_boxes):
            self._told_of_boxes = bool(session.state.objects.proposals("import"))
            if self._told_of_boxes:
                text = "These boxes are outlined by colour alone. The object model does far better."
                workspace.warn(text, Offer("Use the object model", self.switch_on))

    def _found(self, downloaded: bool) -> None:
        if not downloaded:  # It has been deleted, which is said once and not for every image.
            self._workspace.remember(_WANTED, "no")

    def _name_model(self) -> None:
        name, agreed = QInputDialog.getText(
            self._parent,
            "Object model",
            "A folder of SAM 2.1 weights, or a name such as facebook/sam2.1-hiera-large.\n"
            "Leave it empty for the default, facebook/sam2.1-hiera-tiny.",
            text=self._workspace.preferences.get(_NAME, ""),
        )
        if agreed:
            self._workspace.remember(_NAME, name.strip())
            if (session := self._workspace.session) and session.state.settings.prior:
                self.switch_off()
                self.switch_on()


def megabytes(count: int) -> str:
    return f"{count / 1e6:,.0f} MB"


def download_terms(missing: int) -> str:
    size = megabytes(missing)
    return f"a download of {size} from huggingface.co, once. Your images stay on this computer."


def bytes_missing(prior: str, task: Task) -> int:
    from segapp._networks.sam import weights

    return 0 if weights.is_downloaded(prior) else weights.download_size(prior)


def _is_downloaded(prior: str, _: Task) -> bool:
    from segapp._networks.sam import weights

    return weights.is_downloaded(prior)


def _download(prior: str, task: Task) -> None:
    from segapp._networks.sam import weights

    weights.download(prior, task.progress, task.cancelled)
