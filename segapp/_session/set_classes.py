"""A set's class list, and how the projects of its images come to follow it."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import count

from segapp._base.errors import SegappError
from segapp._base.limits import MAX_LABELS
from segapp._model.labels import BACKGROUND, FIRST_LABELS, Label, Labels
from segapp._model.palette import class_colour, distinct_colours
from segapp._model.state import State


@dataclass(frozen=True)
class SetClasses:
    """Projects follow this list when they are next read, so a change to it touches one file.

    A project that was saved under this list names its `key`, and follows it by id: a deleted
    class's id is `retired`, and never used again. Any other project, such as one that was begun on
    an image alone, follows it by name. For those, `aliases` has the id that each former (id, name)
    now stands for, so that renaming and deleting reach them too.
    """

    labels: Labels = FIRST_LABELS
    retired: frozenset[int] = frozenset()
    aliases: Mapping[tuple[int, str], int] = field(default_factory=dict)
    key: str = field(default_factory=lambda: secrets.token_hex(8))

    def changed_to(self, labels: Labels) -> "SetClasses":
        """The list after classes were added, renamed or deleted."""
        if labels == self.labels:
            return self
        current = {(label.id, label.name) for label in labels}
        former = {(label.id, label.name): label.id for label in self.labels}
        aliases = {
            key: id_ for key, id_ in {**self.aliases, **former}.items() if key not in current
        }
        known = self.retired | {label.id for label in self.labels}
        retired = known - {label.id for label in labels}
        return replace(self, labels=labels, retired=retired, aliases=aliases)

    def adopting(self, state: State, by_id: bool = False) -> tuple["SetClasses", State]:
        """This list with any class that only `state` has, and the state under that list."""
        if state.labels == self.labels:
            return self, state
        joined, ids = self._joined(state, by_id)
        kept = tuple(label for label in state.labels if ids.get(label.id) != 0)
        state = state.with_labels(kept).relabelled({old: new for old, new in ids.items() if new})
        return joined, replace(state, labels=joined.labels)

    def _joined(self, state: State, by_id: bool) -> tuple["SetClasses", dict[int, int]]:
        """Also gives the id that each of the state's classes has in the list, or 0 if deleted."""
        labels, aliases, ids = list(self.labels), dict(self.aliases), {}
        names = {label.id: label.name for label in labels}
        by_name = {label.name: label.id for label in reversed(labels[1:])}
        taken = {BACKGROUND, *names, *self.retired}
        for label in state.labels[1:]:
            key = (label.id, label.name)
            if names.get(label.id) == label.name or (by_id and label.id in taken):
                new_id = label.id
            elif not by_id and key in aliases:
                new_id = aliases[key]
            elif not by_id and label.name in by_name:
                new_id = aliases[key] = by_name[label.name]
            elif label == FIRST_LABELS[1] and not _is_used(label, state):
                continue  # Every project starts with it.
            else:
                free = (id_ for id_ in count(1) if id_ not in taken)
                new_id = next(free) if label.id in taken else label.id
                labels.append(_under_id(label, new_id, labels))
                taken.add(new_id)
                aliases |= {key: new_id} if new_id != label.id else {}
            ids[label.id] = 0 if new_id in self.retired else new_id
        if len(labels) > MAX_LABELS:
            raise SegappError(
                f"With this image's classes the set would have more than {MAX_LABELS - 1}; "
                "merge or remove some."
            )
        joined = replace(self, labels=tuple(labels), aliases=aliases)
        return self if joined == self else joined, ids


def _is_used(label: Label, state: State) -> bool:
    return not state.is_blank and state.relabelled({label.id: 0}) != state


def _under_id(label: Label, new_id: int, listed: list[Label]) -> Label:
    """`label` as a new entry of the list, in a colour that no other entry has."""
    colours = [other.colour for other in listed]
    if label.colour not in colours:
        return replace(label, id=new_id)
    (colour,) = distinct_colours([class_colour(new_id)], colours)
    return replace(label, id=new_id, colour=colour)
