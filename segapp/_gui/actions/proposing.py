"""Learns from the work in a set, and puts proposals in the images that come next."""

import time
from collections.abc import Iterable, Sequence
from copy import copy
from functools import partial
from itertools import chain, islice
from typing import TYPE_CHECKING

from PySide6.QtCore import QObject, QTimer, Signal
from PySide6.QtWidgets import QWidget

from segapp._base.errors import SegappError
from segapp._gui.actions.commands import Commands
from segapp._gui.actions.doubt import ScoreFilter, order_by_doubt
from segapp._gui.actions.folder import Folder
from segapp._gui.actions.opener import Opener
from segapp._gui.actions.pretrained import offer_pretrained
from segapp._gui.actions.propose_here import ProposeHere
from segapp._gui.dialogs.notes import tell
from segapp._gui.workspace import Workspace
from segapp._io.wording import counted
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
_NOT_YET = "This image's proposals are on their way; look at them before you mark it done."
_FIRST_STEP = "Label an image or a few objects, and the next images get proposals."


class Proposing(QObject):
    """Does one thing at a time in the background: learning, or proposing for one image."""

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
        self.scores = ScoreFilter(workspace, folder)
        self._here = ProposeHere(window, workspace, commands, folder, self.scores)
        self.by_doubt = False
        self.activity = ""  # What it is doing, or why it can do nothing.
        self._dataset: Dataset | None = None
        self._learned: Learned | None = None
        self._taught_at: float | None = None  # When the examples changed, if they have since.
        self._failed: dict[str, str] = {}  # Why an image can have no proposals.
        self._proposing_for: str | None = None
        self._told: set[str] = set()
        self._wants_all = self._wants_table = self._is_unordered = False
        self._pattern: Snapshot | None = None  # Its scale and left-out parts go to other images.
        self._opening: tuple[Snapshot, list[Dataset]] | None = None
        commands.on("propose", self._switched)
        commands.on("propose_pretrained", self._switch_pretrained, lambda: self.is_on)
        commands.on("propose_all", self._toggle_all, lambda: self.is_on)
        commands.on("measure_folder", self._apply_to_folder, self._can_apply)
        # An impatient key would mark the image done with nothing in it, and teach that.
        commands.instead(self._is_awaited, {"done": partial(workspace.notify, _NOT_YET)})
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

    def set_by_doubt(self, by_doubt: bool) -> None:
        """List first the images of which the model is least sure. It then looks at all of them."""
        self.by_doubt = by_doubt
        if self._dataset and by_doubt:
            order_by_doubt(self._workspace, self._folder, only_the_rest=False)
        else:
            self._folder.reorder(None)
        self.changed.emit()

    # The switch

    def _switched(self) -> None:
        self._commands["propose"].setChecked(self.is_on)
        if self.is_on:
            self._set_on(False)
        else:
            offer_pretrained(self._window, self._workspace, partial(self._set_on, True))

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
        self._start_afresh()
        if dataset and (opening := self._opening):
            self._opening = None
            if dataset in opening[1]:
                self._apply_to_set(opening[0])
                self._wants_table = True  # Opening the folder has closed Measure.

    def _start_afresh(self) -> None:
        self._workspace.cancel(_KEY)
        self._learned, self._taught_at, self._failed = None, 0.0, {}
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
        self._pattern, proposed = pattern, self._dataset.proposed.items()
        # Proposals that are there already are made again, to follow the pattern too.
        self._dataset.update(proposed={name: known._replace(model="") for name, known in proposed})
        if not self.is_on:  # Particles need no download, unless the object model found these.
            self._dataset.update(pretrained=pattern.state.settings.prior is not None)
        self._dataset.note_shared(State.blank(pattern.shape), self._dataset.adopt(pattern.state))
        self._set_on(True)
        self._want_all(True)

    # In the background

    def _opened(self) -> None:
        if self._proposing_for not in (None, self._folder.shown) and self._is_awaited():
            self._workspace.cancel(_KEY)  # The user has jumped past that image.
        if why := self._failed.get(self._folder.shown or ""):
            self._workspace.warn(why)
        if self._wants_table and self._folder.shown:
            self._wants_table = False
            QTimer.singleShot(0, self, self._commands["table"].trigger)
        self.changed.emit()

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
        if name and (taught_at is None or name in self._bare()):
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

        self._taught_at = self._proposing_for = None
        work = partial(proposal_tasks.learn, copy(dataset), self._workspace.autosave.snapshots())
        self._workspace.run(work, done, key=_KEY, failed=lambda error: done(None, str(error)))
        self._say("Learning from your work…")

    def _propose_for(self, dataset: Dataset, name: str) -> None:
        workspace, learned = self._workspace, self._learned
        assert learned is not None
        self._proposing_for = name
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
            sure = self.scores.passing(found.objects, edit.name)

            def change(state: State) -> State:
                return proposal_tasks.with_proposals(sure, edit.change(state))

            proposed = self.scores.record(edit.name, Proposed(found.doubt, learned.digest))
            try:
                self._folder.propose(
                    edit._replace(change=change, after=change(edit.before)), proposed
                )
            except SegappError as error:
                self._cannot_propose(edit.name, error)
            self._is_unordered = True
        self._go_on()

    def _cannot_propose(self, name: str, error: SegappError) -> None:
        self._failed[name] = f"{name} gets no proposals: {error}"
        if name == self._folder.shown:
            self._workspace.warn(self._failed[name])

    def _rest(self) -> None:
        """Every image that should have proposals has them."""
        if self._wants_all:
            self._want_all(False)
            assert self._dataset is not None
            count = sum(map(self._is_open_to, self._dataset.proposed))
            self._workspace.notify(f"Proposed objects for {counted(count, 'image')}.")
            tell(self._window, self._workspace, [*self._failed.values()])
        if self.by_doubt and self._is_unordered:
            order_by_doubt(self._workspace, self._folder, only_the_rest=True)
        self._is_unordered = False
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
        return next(iter(self._waiting(chain(self._bare(), shown, near, wanted))), None)

    def _bare(self) -> list[str]:
        """The open image and the next, if they have no proposals yet. An older model will do."""
        assert self._dataset is not None
        names = [self._folder.shown, *islice(self._folder.onward(), 1)]
        return [n for n in names if n and n not in self._dataset.proposed and self._is_open_to(n)]

    def _is_awaited(self) -> bool:
        """Whether the open image is blank only because its proposals have not come yet."""
        is_learning = self._taught_at is not None or self._workspace.tasks.running(_KEY)
        can_come = self.is_on and (self._learned or (is_learning and self._has_examples))
        return bool(can_come and self._folder.shown in self._bare())

    @property
    def _has_examples(self) -> bool:
        if not (dataset := self._dataset):
            return False
        return bool(dataset.started.difference(dataset.proposed) or dataset.catalogue.entries)

    def _waiting(self, names: Iterable[str]) -> Iterable[str]:
        """Those of `names` that lack the latest model's proposals, and may have them."""
        assert self._dataset and self._learned
        for name in filter(self._is_open_to, names):
            known = self._dataset.proposed.get(name)
            if not known or known != self.scores.record(
                name, known._replace(model=self._learned.digest)
            ):
                yield name

    def _is_open_to(self, name: str) -> bool:
        assert self._dataset is not None
        return name not in self._failed and proposal_tasks.is_open_to_proposals(self._dataset, name)

    @property
    def _is_in_hand(self) -> bool:
        """Whether the user has begun on the open image's proposals, which must then hold still."""
        session = self._workspace.session
        return not session or bool(session.selection or session.history.redo_text)

    def _say(self, activity: str) -> None:
        self.activity = activity
        self.changed.emit()
