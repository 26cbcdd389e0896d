"""Undo and redo, within a bound on memory."""

from collections import deque
from dataclasses import dataclass

from segapp._model.state import State

_MAX_STEPS = 1000
_MAX_BYTES = 48 * 2**20


@dataclass
class _Step:
    state: State
    text: str = ""  # The edit that led here.
    size: int = 0


class History:
    def __init__(self, state: State) -> None:
        self._past = deque([_Step(state)])
        self._future: list[_Step] = []
        self._open_to_merging = False

    @property
    def state(self) -> State:
        return self._past[-1].state

    @property
    def undo_text(self) -> str | None:
        return self._past[-1].text if len(self._past) > 1 else None

    @property
    def redo_text(self) -> str | None:
        return self._future[-1].text if self._future else None

    def push(self, state: State, text: str, merge: bool = False) -> None:
        """Add a step. A run of `merge` steps with one text, as a slider makes, is one step."""
        if not (merge and self._open_to_merging and text == self.undo_text):
            self._past.append(_Step(state, text))
        self._open_to_merging = merge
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

    def redo(self) -> None:
        self.end_merging()
        if self._future:
            self._past.append(self._future.pop())
