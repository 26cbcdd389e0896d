"""Undo and redo, within a bound on memory."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from segapp._model.state import State

_MAX_STEPS = 1000
_MAX_BYTES = 48 * 2**20


@dataclass
class _Step:
    state: State
    text: str = ""  # The edit that led here.
    size: int = 0
    group: object = None  # Steps of several images that share a group are undone together.


class History:
    def __init__(self, state: State) -> None:
        self._past = deque([_Step(state)])
        self._future: list[_Step] = []
        self._open_to_merging = False
        self.moves = 0  # Counts the edits, undos and redos.

    @property
    def state(self) -> State:
        return self._past[-1].state

    @property
    def previous(self) -> State:
        """The state that undo would bring back."""
        return self._past[max(len(self._past) - 2, 0)].state

    @property
    def undo_text(self) -> str | None:
        return self._past[-1].text if len(self._past) > 1 else None

    @property
    def redo_text(self) -> str | None:
        return self._future[-1].text if self._future else None

    @property
    def undo_group(self) -> object:
        return self._past[-1].group if len(self._past) > 1 else None

    @property
    def redo_group(self) -> object:
        return self._future[-1].group if self._future else None

    @property
    def size(self) -> int:
        """About the memory that its steps hold beyond the first state, in bytes."""
        return sum(step.size for step in (*self._past, *self._future))

    def states(self) -> Iterator[State]:
        """The state of each step, those that can be redone too."""
        return (step.state for step in (*self._past, *self._future))

    def map(self, change: Callable[[State], State]) -> None:
        """Change the state of every step. A step that then does nothing is dropped."""
        present, steps = len(self._past), [*self._past, *reversed(self._future)]
        past: list[_Step] = []
        future: list[_Step] = []
        for place, step in enumerate(steps):
            step, earlier = replace(step, state=change(step.state)), future or past
            if step.group or not earlier or step.state != earlier[-1].state:
                (past if place < present else future).append(step)
        self._past, self._future = deque(past), future[::-1]

    def restart(self, state: State) -> None:
        """Forget every step, and begin again from `state`."""
        self._past, self._future = deque([_Step(state)]), []

    def push(self, state: State, text: str, merge: bool = False, group: object = None) -> None:
        """Add a step. A run of `merge` steps with one text, as a slider makes, is one step."""
        if not (merge and self._open_to_merging and text == self.undo_text):
            self._past.append(_Step(state, text, group=group))
        self._open_to_merging = merge
        self.moves += 1
        self._future.clear()
        self.amend(state)

    def end_merging(self) -> None:
        self._open_to_merging = False

    def amend(self, state: State) -> None:
        """Replace the present step's state, as when its mask arrives."""
        step = self._past[-1]
        step.state = state
        if len(self._past) > 1:
            step.size = state.bytes_beyond(self._past[-2].state)
        total = sum(step.size for step in self._past)
        while len(self._past) > 2 and (len(self._past) > _MAX_STEPS or total > _MAX_BYTES):
            total -= self._past.popleft().size

    def undo(self) -> None:
        self.end_merging()
        if len(self._past) > 1:
            self._future.append(self._past.pop())
            self.moves += 1

    def redo(self) -> None:
        self.end_merging()
        if self._future:
            self._past.append(self._future.pop())
            self.moves += 1
