"""Learns from the work in a set, and puts proposals in the images that come next."""

import time
from collections import OrderedDict
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from functools import partial
from itertools import chain, islice
from typing import TYPE_CHECKING

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QWidget

from segapp._base.errors import SegappError
from segapp._gui.actions.commands import Commands
from segapp._gui.actions.folder import Folder
from segapp._gui.actions.opener import Opener
from segapp._gui.actions.pretrained import offer_pretrained
from segapp._gui.dialogs.notes import tell
from segapp._gui.workspace import Workspace
from segapp._io.wording import counted
from segapp._model.object import Object
from segapp._model.proposals import propose
from segapp._model.state import State
from segapp._session import proposal_tasks
from segapp._session.dataset import Dataset
from segapp._session.proposal_tasks import Learned
from segapp._session.set_history import Edit
from segapp._session.snapshot import Snapshot
from segapp._session.storage import own_images
from segapp._session.storage.index import Proposed

if TYPE_CHECKING:
    from segapp._learning.model import Proposals

_KEY = "propose"
_AHEAD = 3  # So many of the next images follow the latest model.
_QUIET_SECONDS = 1.0  # Learning waits for a pause in the corrections.
_MOST_HIDING = 32  # So many images keep the proposals that the slider has taken out.
_SOME_HIDDEN = "+"  # After a model's digest: the image lacks some of that model's proposals.
_FIRST_STEP = "Label an image or a few objects, and the next images get proposals."


class Proposing(QObject):
    """Does one thing at a time in the background: learning, or proposing for one image.

    An image holds only the proposals whose score reaches `least_score`, so what is hidden is
    neither saved nor exported. The others are kept here, for the slider to bring them back.
    """

    changed = Signal()

    def __init__(
        self,
        window: QWidget,
        workspace: Workspace,
        commands: Commands,
        folder: Folder,
        opener: Opener,
    ) -> None:
        super().__init__(window)
        self._window, self._workspace, self._commands = window, workspace, commands
        self._folder, self._opener = folder, opener
        self.least_score = 0.0
        self.by_doubt = False
        self.activity = ""  # What it is doing, or why it can do nothing.
        self._dataset: Dataset | None = None
        self._learned: Learned | None = None
        self._taught_at: float | None = None  # When the examples changed, if they have since.
        self._hidden: OrderedDict[object, Sequence[Object]] = OrderedDict()
        self._failed: set[str] = set()
        self._told: set[str] = set()
        self._wants_all = self._is_unordered = False
        self._pattern: Snapshot | None = None  # Its scale and left-out parts go to other images.
        self._opening: tuple[Snapshot, list[Dataset]] | None = None
        commands.on("propose", self._switched)
        commands.on("propose_pretrained", self._switch_pretrained, lambda: self.is_on)
        commands.on("propose_all", self._toggle_all, lambda: self.is_on)
        commands.on("propose_rest", self._propose_rest, self._can_propose_here)
        commands.on("accept_all", self._accept_all, self._has_proposals)
        commands.on("measure_folder", self._apply_to_folder, self._can_apply)
        workspace.folder_changed.connect(self._follow_set)
        workspace.opened.connect(self._opened)
        workspace.images_changed.connect(self._note_examples)
        workspace.ticked.connect(self._go_on)

    @property
    def is_on(self) -> bool:
        return bool(self._dataset and self._dataset.index.proposes)

    @property
    def is_busy(self) -> bool:
        """Whether anything is being learned or proposed, or is about to be."""
        is_owed = self.is_on and (self._taught_at is not None or self._next_image() is not None)
        return is_owed or self._workspace.tasks.running(_KEY)

    # The switch

    def _switched(self) -> None:
        self._commands["propose"].setChecked(self.is_on)
        if self.is_on:
            self._set_on(False)
        else:
            self._once_offered(partial(self._set_on, True))

    def _switch_pretrained(self) -> None:
        def use(pretrained: bool) -> None:
            if self._dataset:
                self._dataset.update(pretrained=pretrained)
                self._set_on(True)

        if self._commands["propose_pretrained"].isChecked():
            self._commands["propose_pretrained"].setChecked(False)  # Until a model uses them.
            offer_pretrained(self._window, self._workspace, partial(use, True), again=True)
        else:
            use(False)

    def _once_offered(self, go_on: Callable[[], object]) -> None:
        offer_pretrained(self._window, self._workspace, go_on)

    def _set_on(self, is_on: bool) -> None:
        if self._dataset:
            self._dataset.update(proposes=is_on)
            self._folder.save_index()
            self._start_afresh()

    def _toggle_all(self) -> None:
        self._want_all(not self._wants_all)

    def _want_all(self, wanted: bool) -> None:
        self._wants_all = wanted
        self._commands["propose_all"].setChecked(wanted)

    def _follow_set(self) -> None:
        dataset = self._workspace.dataset
        if dataset is self._dataset:
            return
        self._dataset, self.by_doubt, self._pattern = dataset, False, None
        self._hidden.clear()
        self._start_afresh()
        if dataset and (opening := self._opening):
            self._opening = None
            if dataset in opening[1]:
                self._apply_to_set(opening[0])

    def _start_afresh(self) -> None:
        self._workspace.cancel(_KEY)
        self._learned, self._taught_at, self._failed = None, 0.0, set()
        self._want_all(False)
        self._commands["propose"].setChecked(self.is_on)
        self._commands.refresh()
        self._say("")

    def _can_apply(self) -> bool:
        source = self._workspace.live.source
        is_own = source.is_volume or own_images.is_own(source.path)
        return self._workspace.live.state.has_result and not is_own

    def _apply_to_folder(self) -> None:
        """Propose for every image beside the open one, to be measured as that one is."""
        pattern = self._workspace.live.snapshot()
        if self._dataset:
            self._apply_to_set(pattern)
            return
        # The worker notes what it opens, by which that set is told from any other.
        opened: list[Dataset] = []
        self._opening = pattern, opened
        work = partial(proposal_tasks.folder_around, pattern.source, opened)
        self._opener.load(pattern.image_path.parent.name, work)

    def _apply_to_set(self, pattern: Snapshot) -> None:
        assert self._dataset is not None
        self._pattern = pattern
        if not self.is_on:  # Particles need no download, unless the object model found these.
            self._dataset.update(pretrained=pattern.state.settings.prior is not None)
        self._dataset.note_shared(State.blank(pattern.shape), self._dataset.adopt(pattern.state))
        self._set_on(True)
        self._want_all(True)

    # In the background

    def _note_examples(self, names: Sequence[str]) -> None:
        dataset = self._dataset
        if dataset and any(dataset.status(name) != "proposed" for name in names):
            # Marking an image done ends its corrections, so nothing more is waited for.
            is_final = all(name in dataset.done for name in names)
            self._taught_at = 0.0 if is_final else time.monotonic()

    def _go_on(self) -> None:
        workspace, dataset, session = self._workspace, self._dataset, self._workspace.session
        if not (dataset and self.is_on) or workspace.tasks.running(_KEY):
            return
        if workspace.tasks.titled or (session and (session.painting or session.solver.solving)):
            return  # What the user waits for comes first.
        name, taught_at = self._next_image(), self._taught_at
        is_awaited = name and name == self._folder.shown and name not in dataset.proposed
        if name and (is_awaited or taught_at is None):
            self._propose_for(dataset, name)
        elif taught_at is not None:
            if time.monotonic() > taught_at + _QUIET_SECONDS:
                self._learn(dataset)
        elif self._learned and self.activity:
            self._rest()

    def _learn(self, dataset: Dataset) -> None:
        def done(learned: Learned | None, why_not: str = _FIRST_STEP) -> None:
            self._learned = learned
            self._commands["propose_pretrained"].setChecked(
                bool(learned and learned.model.pretrained)
            )
            if learned:
                if notes := [note for note in learned.notes if note not in self._told]:
                    self._told.update(notes)
                    tell(self._window, self._workspace, notes)
                self._go_on()
            else:
                self._want_all(False)
                self._say(why_not)

        self._taught_at = None
        work = partial(proposal_tasks.learn, copy(dataset), self._workspace.autosave.snapshots())
        self._workspace.run(work, done, key=_KEY, failed=lambda error: done(None, str(error)))
        self._say("Learning from your work…")

    def _propose_for(self, dataset: Dataset, name: str) -> None:
        workspace, learned = self._workspace, self._learned
        assert learned is not None
        unsaved, visits = workspace.autosave.snapshots(), self._folder.history.visits(name)
        workspace.run(
            partial(
                proposal_tasks.propose, learned, copy(dataset), visits, unsaved, name, self._pattern
            ),
            partial(self._proposed, learned),
            key=_KEY,
            failed=partial(self._cannot_propose, name),
        )
        left = sum(1 for _ in self._waiting(dataset.names)) if self._wants_all else 0
        self._say(
            f"Proposing, with {counted(left, 'image')} to go…" if left else f"Proposing for {name}…"
        )

    def _proposed(self, learned: Learned, outcome: tuple[Edit, "Proposals"]) -> None:
        (edit, found), session = outcome, self._workspace.session
        is_painted_on = edit.name == self._folder.shown and session and session.painting
        if self._is_open_to(edit.name) and not is_painted_on:
            sure = self._sure(edit.name, found.objects)

            def change(state: State) -> State:
                return _with_proposals(sure, edit.change(state))

            proposed = self._record(edit.name, Proposed(found.doubt, learned.digest))
            try:
                self._folder.propose(
                    edit._replace(change=change, after=change(edit.before)), proposed
                )
            except SegappError as error:
                self._cannot_propose(edit.name, error)
            self._is_unordered = True
        self._go_on()

    def _cannot_propose(self, name: str, error: SegappError) -> None:
        self._failed.add(name)
        self._workspace.warn(f"{name} gets no proposals: {error}")

    def _rest(self) -> None:
        """Every image that should have proposals has them."""
        if self._wants_all:
            self._want_all(False)
            self._workspace.notify("Every image that nobody has worked on now has proposals.")
        self._sort_the_rest()
        self._say("")

    def _next_image(self) -> str | None:
        """The image to propose for: the open one, then the next few, then any that is wanted."""
        dataset, folder = self._dataset, self._folder
        if not (dataset and self._learned):
            return None
        shown = [folder.shown] if folder.shown and not self._is_in_hand else []
        near = islice(filter(self._is_open_to, folder.onward()), _AHEAD)
        far = dataset.names if self._wants_all or self.by_doubt else ()
        wanted = (
            name
            for name in far
            if name != folder.shown and (self._wants_all or name not in dataset.proposed)
        )
        return next(iter(self._waiting(chain(shown, near, wanted))), None)

    def _waiting(self, names: Iterable[str]) -> Iterable[str]:
        """Those of `names` that lack the latest model's proposals, and may have them."""
        assert self._dataset and self._learned
        for name in filter(self._is_open_to, names):
            known = self._dataset.proposed.get(name)
            if not known or known != self._record(name, known._replace(model=self._learned.digest)):
                yield name

    def _is_open_to(self, name: str) -> bool:
        """Whether nobody has worked on an image, here or in the annotations that it starts from."""
        dataset = self._dataset
        assert dataset is not None
        is_free = name not in dataset.catalogue.entries and name not in self._failed
        return is_free and dataset.status(name) in ("new", "proposed")

    @property
    def _is_in_hand(self) -> bool:
        """Whether the user has begun on the open image's proposals, which must then hold still."""
        session = self._workspace.session
        return not session or bool(session.selection or session.history.redo_text)

    def _say(self, activity: str) -> None:
        self.activity = activity
        self.changed.emit()

    # The order of the list

    def order_by_doubt(self, by_doubt: bool) -> None:
        """List first the images of which the model is least sure. It then looks at all of them."""
        self.by_doubt, dataset = by_doubt, self._dataset
        if dataset and by_doubt:
            others = [name for name in dataset.names if name != dataset.current]
            worked = [name for name in others if not self._is_open_to(name)]
            rest = sorted(filter(self._is_open_to, others), key=self._sureness)
            self._folder.reorder([*worked, dataset.current, *rest])
        else:
            self._folder.reorder(None)
        self.changed.emit()

    def _sort_the_rest(self) -> None:
        """Sort the images after the current one. Those before it stay, so that A goes back."""
        if self.by_doubt and self._is_unordered and self._dataset:
            self._is_unordered, names = False, self._folder.ordered
            after = names.index(self._dataset.current) + 1
            self._folder.reorder([*names[:after], *sorted(names[after:], key=self._sureness)])

    def _sureness(self, name: str) -> float:
        assert self._dataset is not None
        known = self._dataset.proposed.get(name)
        return -known.doubt if known else 1.0

    # The slider

    @property
    def hidden(self) -> int:
        """How many of the open image's proposals the slider has taken out."""
        return len(self._hidden_here()) if self._workspace.session else 0

    def set_least_score(self, score: float) -> None:
        self.least_score = score
        self._apply_least_score()
        self.changed.emit()

    def _opened(self) -> None:
        dataset = self._workspace.dataset
        if dataset and self._folder.shown in dataset.proposed and not self._is_done:
            self._apply_least_score()
        self.changed.emit()

    def _apply_least_score(self) -> None:
        session, dataset, name = (
            self._workspace.session,
            self._workspace.dataset,
            self._folder.shown,
        )
        if not session or self._is_done:
            return
        state = session.state
        sure = self._sure(self._key, [*state.objects.proposals("model"), *self._hidden_here()])
        change = partial(_with_proposals, sure)
        if (after := change(state)) == state:
            return
        if dataset and name and name in dataset.proposed and not session.history.undo_text:
            edit = Edit(name, self._folder.history.visits(name)[name], change, state, after)
            self._folder.propose(edit, self._record(name, dataset.proposed[name]))
        else:
            session.history.push(after, "Hide doubtful proposals", merge=True)
            session.follow_history(state)

    def _sure(self, key: object, objects: Sequence[Object]) -> list[Object]:
        """The objects that pass the slider. The others are kept as hidden under `key`."""
        self._hidden.pop(key, None)
        if hidden := [obj for obj in objects if (obj.score or 0) < self.least_score]:
            self._hidden[key] = hidden
            if len(self._hidden) > _MOST_HIDING:
                self._hidden.popitem(last=False)
        return [obj for obj in objects if (obj.score or 0) >= self.least_score]

    def _hidden_here(self) -> list[Object]:
        """Undo may have brought some back."""
        if self._is_done or not (hidden := self._hidden.get(self._key)):
            return []
        there = {obj.mask for obj in self._workspace.live.state.objects}
        return [obj for obj in hidden if obj.mask not in there]

    def _record(self, name: str, proposed: Proposed) -> Proposed:
        digest = proposed.model.removesuffix(_SOME_HIDDEN)
        return proposed._replace(model=digest + _SOME_HIDDEN * (name in self._hidden))

    @property
    def _key(self) -> object:
        return self._folder.shown or self._workspace.project

    @property
    def _is_done(self) -> bool:
        dataset = self._workspace.dataset
        return bool(dataset and self._folder.shown in dataset.done)

    # The open image

    def _has_proposals(self) -> bool:
        return any(
            obj.proposer != "marks" for obj in self._workspace.live.state.objects.proposals()
        )

    def _accept_all(self) -> None:
        if self._dataset and not self._is_done:
            self._commands["done"].trigger()
        else:
            self._workspace.live.confirm()

    def _can_propose_here(self) -> bool:
        session = self._workspace.live
        has_example = session.state.has_result or bool(self._dataset and self._dataset.started)
        return has_example and not (self._is_done or session.source.is_volume)

    def _propose_rest(self) -> None:
        workspace, session = self._workspace, self._workspace.live
        if session.can_accept:
            session.accept()

        def start() -> None:
            if workspace.session is session:
                dataset, unsaved = (
                    self._dataset and copy(self._dataset),
                    workspace.autosave.snapshots(),
                )
                work = partial(proposal_tasks.propose_rest, session.snapshot(), dataset, unsaved)
                workspace.run(work, done, key="propose here", title="Looking for the rest")

        def done(found: "Proposals") -> None:
            if workspace.session is not session or self._is_done:
                return
            sure = self._sure(self._key, found.objects)
            session.change("Propose the rest", partial(_with_proposals, sure))
            if count := len(session.state.objects.proposals("model")):
                workspace.notify(
                    f"Proposed {counted(count, 'more object')}. Correct or delete any that are "
                    "wrong, and ask again."
                )
            else:
                workspace.notify(
                    "Nothing else looks like your objects; mark another, and ask again."
                )

        start() if self.is_on else self._once_offered(start)


def _with_proposals(objects: Sequence[Object], state: State) -> State:
    """A class may have been deleted since the model learned it."""
    listed = {label.id for label in state.labels}
    return propose(state, "model", (obj for obj in objects if obj.class_id in listed))
