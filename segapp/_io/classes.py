"""Identifies a file's classes in a list: by name where they have one, and otherwise by id."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count

from segapp._io.annotation import Annotation, LabelClass
from segapp._io.wording import some
from segapp._model.palette import class_colour, distinct_colours

LARGEST_ID = 65534


@dataclass(frozen=True)
class Joined:
    """The list with the file's classes in it, and the id that each has there. 0 is dropped."""

    classes: list[LabelClass]
    ids: dict[int, int]
    notes: list[str]


def is_nameless(label: LabelClass) -> bool:
    """Whether it has only the name that segapp gives a class at first."""
    return label.name == f"Class {label.id}" or (label.id, label.name) == (1, "Object")


def class_keys(classes: Sequence[LabelClass]) -> dict[int, str]:
    """What identifies each class across the files of a set: its name, unless two share it."""
    uses = Counter(label.name for label in classes)
    return {
        label.id: label.name + (f" ({label.id})" if uses[label.name] > 1 else "")
        for label in classes
    }


def join_classes(
    listed: Sequence[LabelClass],
    found: Sequence[LabelClass],
    retired: Collection[int] = (),
    largest: int = LARGEST_ID,
) -> Joined:
    """Add the classes that were `found` in a file to those that are `listed`.

    A class that the list lacks keeps its id if that is free. `retired` ids never are, and a
    nameless class with such an id is dropped.
    """
    by_id = {label.id: label for label in listed}
    exact = {label.name: label.id for label in reversed(listed)}
    loose = {_loosely(label.name): label.id for label in reversed(listed)}
    ids, new, respelt = {}, [], []
    for label in found:
        if label.id in by_id and (is_nameless(label) or by_id[label.id].name == label.name):
            ids[label.id] = label.id
        elif is_nameless(label) and label.id in retired:
            ids[label.id] = 0
        elif label.name in exact and not is_nameless(label):
            ids[label.id] = exact[label.name]
        elif _loosely(label.name) in loose and not is_nameless(label):
            ids[label.id] = loose[_loosely(label.name)]
            respelt.append(f"“{label.name}” as “{by_id[ids[label.id]].name}”")
        else:
            new.append(label)
    taken = {*by_id, *retired}
    ids |= {label.id: label.id for label in new if label.id not in taken and label.id <= largest}
    taken |= {*ids.values()}
    free = (number for number in count(1) if number not in taken)
    ids |= {label.id: next(free) for label in new if label.id not in ids}
    added = _coloured(listed, new, ids)
    notes = [f"Took {some(respelt)}."] * bool(respelt)
    moved = {ids[label.id] for label in new if ids[label.id] != label.id}
    notes += _near_twins(added)
    if listed and added and (moved or not all(map(is_nameless, listed))):
        names = [
            f"“{label.name}” (id {label.id})"
            for label in sorted(added, key=lambda label: label.id not in moved)
        ]
        notes.append(f"Not in the class list, and added to it: {some(names)}.")
    return Joined([*listed, *added], ids, notes)


def _near_twins(classes: Sequence[LabelClass]) -> list[str]:
    """A note on names that differ only in letter case or spaces, which may be slips."""
    spellings = defaultdict(set)
    for label in classes:
        spellings[_loosely(label.name)].add(f"“{label.name}”")
    twins = [" and ".join(sorted(names)) for names in spellings.values() if len(names) > 1]
    note = f"These are separate classes, unless a class list has just one of them: {some(twins)}."
    return [note] * bool(twins)


def under_classes(
    annotation: Annotation,
    listed: Sequence[LabelClass],
    ids: Mapping[str, int],
    retired: Collection[int] = (),
) -> Annotation:
    """An annotation under a class list, in which `ids` has the id of each key of `class_keys`.

    Classes that the list lacks join it.
    """
    keys, used = class_keys(annotation.classes), annotation.class_ids()
    own = [label for label in annotation.classes if label.id in used]
    new = [label for label in own if keys[label.id] not in ids]
    joined = join_classes(listed, new, retired) if new else Joined(list(listed), {}, [])
    known = {label.id: ids[keys[label.id]] for label in own if keys[label.id] in ids}
    known = {old: 0 if class_id in retired else class_id for old, class_id in known.items()}
    moved = annotation.with_class_ids(known | joined.ids)
    return replace(moved, classes=joined.classes, notes=[*annotation.notes, *joined.notes])


def _coloured(
    listed: Sequence[LabelClass], new: Sequence[LabelClass], ids: dict[int, int]
) -> list[LabelClass]:
    """The new classes under their ids, with the file's colours or else ones that stand apart."""
    plain = [label.id for label in new if label.colour == class_colour(label.id)][:255]
    taken = [label.colour for label in listed] + [
        label.colour for label in new if label.colour != class_colour(label.id)
    ]
    colours = distinct_colours([class_colour(ids[i]) for i in plain], taken[:255]) if plain else []
    chosen = dict(zip(plain, colours, strict=True))
    return [
        replace(label, id=ids[label.id], colour=chosen.get(label.id, label.colour)) for label in new
    ]


def _loosely(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
