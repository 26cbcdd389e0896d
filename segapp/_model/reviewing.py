"""What a reviewer does to objects besides the usual edits: attributes, flags and confirming."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from segapp._model import edits
from segapp._model.state import State

# The attribute of an object that a reviewer has flagged.
REWORK = "rework"


def with_attributes(state: State, numbers: Collection[int], changes: Mapping[str, Any]) -> State:
    """Set attributes of these objects. A value of None removes one."""
    changed = []
    for obj in state.objects.numbered(numbers):
        merged = {**(obj.attributes or {}), **changes}
        kept = {key: value for key, value in merged.items() if changes.get(key, 0) is not None}
        if kept != (obj.attributes or {}):
            changed.append(replace(obj, attributes=kept or None))
    return replace(state, objects=state.objects.changed(changed)) if changed else state


def described(state: State, numbers: Collection[int], changes: Mapping[str, Any]) -> State:
    """Set attributes by hand. Like any edit it confirms proposals, so that none is replaced."""
    changed = with_attributes(state, numbers, changes)
    return state if changed is state else edits.confirmed(changed, numbers)


def flagged(state: State, numbers: Collection[int]) -> State:
    """Flag objects for rework."""
    return with_attributes(state, numbers, {REWORK: True})


def approved(state: State, numbers: Collection[int]) -> State:
    """Confirm objects, and take their flags away."""
    return with_attributes(edits.confirmed(state, numbers), numbers, {REWORK: None})
