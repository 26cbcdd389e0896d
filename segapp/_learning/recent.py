"""Remembers the work done on each example, so that learning again repeats little of it."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

_Value = TypeVar("_Value")


class Recent(Generic[_Value]):
    """The latest few answers, by key. Unlike `lru_cache`, it keeps no arguments alive."""

    def __init__(self, most: int) -> None:
        self._most, self._lock = most, threading.Lock()
        self._answers: OrderedDict[Hashable, _Value] = OrderedDict()

    def once(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        with self._lock:
            answer = self._answers.pop(key, None)
        answer = compute() if answer is None else answer
        with self._lock:
            self._answers[key] = answer
            while len(self._answers) > self._most:
                self._answers.popitem(last=False)
        return answer
