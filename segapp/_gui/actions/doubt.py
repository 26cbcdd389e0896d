"""Acts on the model's doubt: takes unsure proposals out, and lists unsure images first."""

from collections import OrderedDict
from collections.abc import Sequence
from functools import partial

from segapp._gui.actions.folder import Folder
from segapp._gui.workspace import Workspace
from segapp._model.object import Object
from segapp._session.model_notes import SOME_HIDDEN
from segapp._session.proposal_tasks import is_open_to_proposals, with_proposals
from segapp._session.set_history import Edit
from segapp._session.storage.index import Proposed

_MOST_IMAGES = 32  # So many keep the proposals that were taken out.


class ScoreFilter:
    """An image holds only the proposals whose score reaches `least_score`.

    So what is hidden is neither saved nor exported. It is kept here, to be brought back.
    """

    def __init__(self, workspace: Workspace, folder: Folder) -> None:
        self._workspace, self._folder = workspace, folder
        self.least_score = 0.0
        self._hidden: OrderedDict[object, Sequence[Object]] = OrderedDict()
        workspace.opened.connect(self._opened)

    def set_least_score(self, score: float) -> None:
        self.least_score = score
        self._apply()

    def passing(self, objects: Sequence[Object], name: str | None = None) -> list[Object]:
        """The sure ones of an image's proposals. By default that image is the open one."""
        key = self._key(name)
        self._hidden.pop(key, None)
        if hidden := [obj for obj in objects if (obj.score or 0) < self.least_score]:
            self._hidden[key] = hidden
            if len(self._hidden) > _MOST_IMAGES:
                self._hidden.popitem(last=False)
        return [obj for obj in objects if (obj.score or 0) >= self.least_score]

    def hidden(self) -> list[Object]:
        """The open image's proposals that are taken out, and that undo has not brought back."""
        session = self._workspace.session
        if not session or self._folder.is_done or not (hidden := self._hidden.get(self._key())):
            return []
        there = {obj.mask for obj in session.state.objects}
        return [obj for obj in hidden if obj.mask not in there]

    def record(self, name: str, proposed: Proposed) -> Proposed:
        """What the index is to hold, so that hidden proposals are made again once forgotten."""
        digest = proposed.model.removesuffix(SOME_HIDDEN)
        return proposed._replace(model=digest + SOME_HIDDEN * (self._key(name) in self._hidden))

    def _key(self, name: str | None = None) -> object:
        dataset = self._workspace.dataset
        return (dataset.path, name or self._folder.shown) if dataset else self._workspace.project

    def _opened(self) -> None:
        dataset, name = self._workspace.dataset, self._folder.shown
        if dataset and name and dataset.status(name) == "proposed":
            self._apply()

    def _apply(self) -> None:
        workspace, name = self._workspace, self._folder.shown
        if not (session := workspace.session) or self._folder.is_done:
            return
        state = session.state
        sure = self.passing([*state.objects.proposals("model"), *self.hidden()])
        change = partial(with_proposals, sure)
        if (after := change(state)) == state:
            return
        known = workspace.dataset.proposed.get(name) if workspace.dataset and name else None
        if name and known and not session.history.undo_text:
            edit = Edit(name, self._folder.history.visits(name)[name], change, state, after)
            self._folder.propose(edit, self.record(name, known))
        else:
            session.history.push(after, "Hide doubtful proposals", merge=True)
            session.follow_history(state)


def order_by_doubt(workspace: Workspace, folder: Folder, only_the_rest: bool) -> None:
    """List the images that have work, then the current one, and then the others, least sure first.

    With `only_the_rest`, the images up to the current one stay, so that A still goes back.
    """
    dataset = workspace.dataset
    assert dataset is not None

    def sureness(name: str) -> float:
        return -dataset.proposed[name].doubt if name in dataset.proposed else 1.0

    if only_the_rest:
        head = folder.ordered[: folder.ordered.index(dataset.current) + 1]
    else:
        worked = (name for name in dataset.names if not is_open_to_proposals(dataset, name))
        head = [*(name for name in worked if name != dataset.current), dataset.current]
    listed = set(head)
    folder.reorder([*head, *sorted((n for n in dataset.names if n not in listed), key=sureness)])
