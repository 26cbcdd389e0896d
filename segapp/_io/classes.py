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


def is_nameless(it: LabelClass) -> bool:
    return it.name == f"Class {it.id}" or (it.id, it.name) == (1, "Object")


def class_keys(classes: Sequence[LabelClass]) -> dict[int, str]:
    """What identifies each class across the files of a set: its name, unless two share it."""
    uses = Counter(it.name for it in classes)
    return {it.id: it.name + (f" ({it.id})" if uses[it.name] > 1 else "") for it in classes}


def join_classes(
    listed: Sequence[LabelClass],
    found: Sequence[LabelClass],
    retired: Collection[int] = (),
    largest: int = LARGEST_ID,
) -> Joined:
    """A class that the list lacks keeps its id if that is free. `retired` ids never are, and a
    nameless class with such an id is dropped."""
    by_id = {it.id: it for it in listed}
    exact = {it.name: it.id for it in reversed(listed)}
    loose = {_loosely(it.name): it.id for it in reversed(listed)}
    ids, new, respelt = {}, [], []
    for it in found:
        if it.id in by_id and (is_nameless(it) or by_id[it.id].name == it.name):
            ids[it.id] = it.id
        elif is_nameless(it) and it.id in retired:
            ids[it.id] = 0
        elif it.name in exact and not is_nameless(it):
            ids[it.id] = exact[it.name]
        elif _loosely(it.name) in loose and not is_nameless(it):
            ids[it.id] = loose[_loosely(it.name)]
            respelt.append(f"“{it.name}” as “{by_id[ids[it.id]].name}”")
        else:
            new.append(it)
    taken = {*by_id, *retired}
    ids |= {it.id: it.id for it in new if it.id not in taken and it.id <= largest}
    taken |= {*ids.values()}
    free = (number for number in count(1) if number not in taken)
    ids |= {it.id: next(free) for it in new if it.id not in ids}
    added = _coloured(listed, new, ids)
    notes = [f"Took {some(respelt)}."] * bool(respelt)
    moved = {ids[it.id] for it in new if ids[it.id] != it.id}
    notes += _near_twins(added)
    if listed and added and (moved or not all(map(is_nameless, listed))):
        names = [
            f"“{it.name}” (id {it.id})" for it in sorted(added, key=lambda it: it.id not in moved)
        ]
        notes.append(f"Not in the class list, and added to it: {some(names)}.")
    return Joined([*listed, *added], ids, notes)


def _near_twins(classes: Sequence[LabelClass]) -> list[str]:
    """A note on names that differ only in letter case or spaces, which may be slips."""
    spellings = defaultdict(set)
    for it in classes:
        spellings[_loosely(it.name)].add(f"“{it.name}”")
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
    """Under their new ids. A colour that the file gives is kept, and the others stand apart."""
    plain = [it.id for it in new if it.colour == class_colour(it.id)][:255]
    taken = [it.colour for it in listed] + [
        it.colour for it in new if it.colour != class_colour(it.id)
    ]
    colours = distinct_colours([class_colour(ids[i]) for i in plain], taken[:255]) if plain else []
    chosen = dict(zip(plain, colours, strict=True))
    return [replace(it, id=ids[it.id], colour=chosen.get(it.id, it.colour)) for it in new]


def _loosely(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
