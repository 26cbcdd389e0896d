"""Asks for the rest of the open image's objects, and accepts its proposals."""

from copy import copy
from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtWidgets import QWidget

from segapp._gui.actions.commands import Commands
from segapp._gui.actions.doubt import ScoreFilter
from segapp._gui.actions.folder import Folder
from segapp._gui.actions.pretrained import offer_pretrained
from segapp._gui.workspace import Workspace
from segapp._io.wording import counted
from segapp._session.proposal_tasks import propose_rest, with_proposals
from segapp._session.session import Session

if TYPE_CHECKING:
    from segapp._learning.model import Proposals


class ProposeHere:
    def __init__(
        self,
        window: QWidget,
        workspace: Workspace,
        commands: Commands,
        folder: Folder,
        scores: ScoreFilter,
    ) -> None:
        self._window, self._workspace, self._folder, self._scores = (
            window,
            workspace,
            folder,
            scores,
        )
        commands.on("propose_rest", self._ask, self._can_ask)
        commands.on("accept_all", lambda: workspace.live.confirm(), self._has_proposals)

    def _has_proposals(self) -> bool:
        return any(
            obj.proposer != "marks" for obj in self._workspace.live.state.objects.proposals()
        )

    def _can_ask(self) -> bool:
        session, dataset = self._workspace.live, self._workspace.dataset
        has_example = session.state.has_result or bool(dataset and dataset.started)
        return has_example and not (self._folder.is_done or session.source.is_volume)

    def _ask(self) -> None:
        session, dataset = self._workspace.live, self._workspace.dataset
        if session.can_accept:
            session.accept()
        if dataset and dataset.index.proposes:  # The offer came with the switch.
            self._start(session)
        else:
            offer_pretrained(self._window, self._workspace, partial(self._start, session))

    def _start(self, session: Session) -> None:
        workspace = self._workspace
        if workspace.session is session:
            unsaved = workspace.autosave.snapshots()
            work = partial(propose_rest, session.snapshot(), copy(workspace.dataset), unsaved)
            done = partial(self._found, session)
            workspace.run(work, done, key="propose here", title="Looking for the rest")

    def _found(self, session: Session, found: "Proposals") -> None:
        workspace = self._workspace
        if workspace.session is not session or self._folder.is_done:
            return
        sure = self._scores.passing(found.objects)
        session.change("Propose the rest", partial(with_proposals, sure))
        if count := len(session.state.objects.proposals("model")):
            workspace.notify(
                f"Proposed {counted(count, 'more object')}. Correct or delete any that are wrong, "
                "and ask again."
            )
        else:
            workspace.notify("Nothing else looks like your objects; mark another, and ask again.")
