"""What the values in a set of masks stand for. It is decided once, from all of them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._base.limits import MAX_LABELS
from segapp._io.annotation import (
    Annotation,
    LabelClass,
    classes_for,
    remapped,
)
from segapp._io.class_list import IGNORED, ClassList
from segapp._io.classes import is_nameless
from segapp._io.importing.catalogue import Ids
from segapp._io.labels import INK_REACH, LabelImage, number_colours
from segapp._io.names import bare_name
from segapp._io.wording import some
from segapp._model.palette import VOID, VOID_COLOUR, Colour, hex_colour
from segapp._model.regions import connected_objects, label_pieces, numbered_objects, present_ids

Kind = Literal["classes", "objects", "white", "colours"]
_BLACK, _WHITE = (0, 0, 0), (255, 255, 255)
_NAMED_FOR_OBJECTS = re.compile(r"_masks$|instance|segmentationobject", re.I)
# The end of the note on each guess, by the answer that would overrule it.
OR_ELSE: dict[Ids, str] = {
    "classes": "; if ids are classes, say so (--ids classes).",
    "objects": "; if ids are objects, say so (--ids objects).",
}


@dataclass(frozen=True, eq=False)
class Survey:
    """What one mask holds. `picture` is the mask without its pixels."""

    path: Path
    picture: LabelImage
    ids: list[int]
    pieces: int  # Of all ids together. 0 if they were not counted.

    @classmethod
    def of(cls, path: Path, found: LabelImage, count_pieces: bool) -> "Survey":
        ids, pieces = present_ids(found.ids), 0
        # The organs of a scan are each in one piece too, so there pieces say nothing.
        if count_pieces and not found.note and len(ids) > 1 and found.stored != "scan":
            pieces = int(label_pieces(found.ids).max())
        void = None if found.void is None else np.ones((1, 1), bool)
        return cls(
            path, replace(found, ids=np.zeros((1, 1), np.uint8), void=void, layers={}), ids, pieces
        )


@dataclass(frozen=True)
class Legend:
    """How the values of masks are read: as classes, objects of one class, white, or colours.

    `aliases` and `colours` give class ids, or 0 or `IGNORED`.
    """

    kind: Kind
    classes: Sequence[LabelClass] = ()
    aliases: Mapping[int, int] = field(default_factory=dict)
    colours: Mapping[Colour, int] = field(default_factory=dict)
    notes: Sequence[str] = ()

    def annotation(self, path: Path, found: LabelImage) -> Annotation:
        """One mask, read by this legend."""
        note = found.note
        ids, void = found.ids, found.void
        if not note:
            ids, void = _recoded(ids, void, self._meanings(path, found))
        # The numbering of colours in one mask alone does not count.
        notes = found.notes[:-1] if found.stored.endswith("colours") else found.notes
        rest: dict[str, Any] = {"void": void, "geometry": found.geometry, "notes": notes}
        if found.layers:
            pieces = (
                replace(obj, class_id=class_id)
                for class_id, mask in found.layers.items()
                for obj in connected_objects(mask.pixels().view(np.uint8), mask.box.start)
            )
            numbered = (replace(obj, number=n) for n, obj in enumerate(pieces, start=1))
            classes = classes_for(ids, found.names, found.colours)
            return Annotation.of_objects(ids.shape, numbered, classes, **rest)
        if note and note.objects is not None:
            classes = classes_for(
                np.array([0, *(entry[0] for entry in note.objects.values())]),
                note.names,
                note.colours,
            )
            objects = []
            for obj in numbered_objects(ids, 1):
                class_id, track = note.objects.get(obj.number, (1, None))
                attributes = note.attributes.get(obj.number)
                objects.append(replace(obj, class_id=class_id, track=track, attributes=attributes))
            return Annotation.of_objects(ids.shape, objects, classes, **rest)
        if self.kind == "objects" and not note:
            objects = numbered_objects(ids, self.classes[0].id)
            return Annotation.of_objects(ids.shape, objects, self.classes, **rest)
        names = found.names if note else {label.id: label.name for label in self.classes}
        colours = found.colours if note else {label.id: label.colour for label in self.classes}
        return Annotation(ids, classes_for(ids, names, colours), **rest)

    def record(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "classes": [[label.id, label.name, label.colour] for label in self.classes],
            "aliases": list(self.aliases.items()),
            "colours": list(self.colours.items()),
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Legend":
        return cls(
            record["kind"],
            [LabelClass(int(i), str(name), tuple(colour)) for i, name, colour in record["classes"]],
            {int(old): int(new) for old, new in record["aliases"]},
            {tuple(colour): int(class_id) for colour, class_id in record["colours"]},
        )

    def _meanings(self, path: Path, found: LabelImage) -> Mapping[int, int]:
        if self.kind == "white":
            return dict.fromkeys(present_ids(found.ids), self.classes[0].id)
        if self.kind == "objects":  # In a mask whose numbers run up to it, 255 is one of them.
            return {value: IGNORED for value in self.aliases if not (found.ids == value - 1).any()}
        if self.kind != "colours" or not (shades := _shades(found, present_ids(found.ids))):
            return self.aliases
        if strange := {*shades.values()} - self.colours.keys():
            raise SegappError(
                f"{path} has gained the colour {hex_colour(min(strange))} since its folder was "
                "read; open the folder again."
            )
        return {value: self.colours[colour] for value, colour in shades.items()}


def decide(
    surveys: Sequence[Survey],
    listed: ClassList,
    ids: Ids,
    subject: str,
    keep_white: bool = False,
    before: Legend | None = None,
) -> Legend:
    """Choose one legend for all the masks, which notes call `subject`.

    Colours keep the ids that they had `before`.
    """
    noted = {
        LabelClass(i, name, survey.picture.colours[i]): None
        for survey in surveys
        for i, name in survey.picture.names.items()
    }
    plain = [survey for survey in surveys if not survey.picture.note]
    if not plain:
        return Legend("classes", list(noted))
    if ids != "objects" and _go_by_colour(plain, listed):
        return _by_colour(plain, listed, subject, before)
    crowded = [survey for survey in plain if len(survey.ids) >= MAX_LABELS]
    if len(crowded) <= len(plain) / 2:  # The odd ones are refused if the rest hold classes.
        plain = [survey for survey in plain if len(survey.ids) < MAX_LABELS]
    values = sorted({value for survey in plain for value in survey.ids})
    known = {label.id for label in listed.classes}
    named = {label.id for label in listed.classes if not is_nameless(label)}
    first = next(iter(listed.classes), LabelClass.of(1, "Object"))
    guess = f", taken for “{first.name}”" * (len(listed.classes) > 1)
    if (
        len(values) == 1
        and values[0] in (254, 255, 65535)
        and not (keep_white or known & {*values})
    ):
        return Legend(
            "white", [first], notes=[f"{subject}: white is the object{guess}."] * bool(guess)
        )
    aliases, notes = dict(listed.aliases), []
    if values == [1, VOID] and VOID not in known and all(len(survey.ids) < 2 for survey in plain):
        return Legend("white", [first], notes=[f"{subject}: both 1 and 255 are the object{guess}."])
    if (void := void_among(values)) and void not in known | aliases.keys():
        aliases[void] = IGNORED
        notes.append(f"{subject}: {void:,} is void; list it in a class list if it is a class.")
    values = [value for value in values if aliases.get(value, value) > 0]
    if ids == "objects" or (ids == "auto" and _are_objects(plain, values, named)):
        if ids == "auto":
            notes.append(f"{subject}: each id is an object of one class{guess}{OR_ELSE['classes']}")
        voids = {value: IGNORED for value, meaning in aliases.items() if meaning == IGNORED}
        return Legend("objects", [first], voids, notes=notes)
    if ids == "auto" and len(values) > 1 and not (known and known >= {*values}):
        notes.append(f"{subject}: each id is a class{OR_ELSE['objects']}")
    # Greys are ids, and would make an overlay that cannot be seen.
    colours = {
        i: c for survey in plain for i, c in survey.picture.colours.items() if np.ptp(c) > 24
    }
    given = {label.id: label for label in [*listed.classes, *noted]}
    used = sorted({aliases.get(value, value) for value in values})
    classes = [given.get(value) or LabelClass.of(value, None, colours.get(value)) for value in used]
    return Legend("classes", list(dict.fromkeys([*noted, *classes])), aliases, notes=notes)


def void_among(values: Sequence[int]) -> int | None:
    """The void value: 255 or 65,535, unless the others run up to it or are spread greys."""
    *others, top = values or [0]
    if top not in (VOID, 65535) or not others or others[-1] == top - 1:
        return None
    steps = any(
        all(abs(value * n / top - round(value * n / top)) * top / n <= 1 for value in values)
        for n in range(2, 9)
    )
    round_numbers = all(value % 10 == 0 or value % 16 == 0 for value in others) and len(others) > 1
    return None if others[0] >= 30 and (steps or round_numbers) else top


def _are_objects(surveys: Sequence[Survey], values: Sequence[int], known: set[int]) -> bool:
    """Guess whether the ids number objects, by their count, their pieces and the files' names."""
    if not values or (len(known) > 1 and known >= {*values}):
        return False
    most = max(len(survey.ids) for survey in surveys)
    hinted = all(
        _NAMED_FOR_OBJECTS.search(f"{survey.path.parent.name}/{bare_name(survey.path)}")
        for survey in surveys
    )
    if len(values) >= MAX_LABELS or (most > 1 and len(known) == 1):
        return True
    if all(bare_name(survey.path).lower().endswith("_cp_masks") for survey in surveys):
        return True
    counted = [survey for survey in surveys if survey.pieces]
    if not counted or sum(survey.pieces for survey in counted) > 1.25 * sum(
        len(survey.ids) for survey in counted
    ):
        return False
    # Each id is in one piece. How many of them are too many for classes depends on the other signs.
    enough = 40
    if np.mean([survey.ids[-2] < 1.25 * len(survey.ids) for survey in counted]) >= 0.8:
        is_deep = all(survey.picture.stored == "deep" for survey in surveys)
        enough = 12 if len(counted) == 1 else 3 if is_deep else 6
    return hinted or most >= enough


def _shades(found: LabelImage, ids: Iterable[int]) -> dict[int, Colour]:
    """The colour of each id and of 0, or nothing if the file has one channel."""
    if found.stored == "greys":
        return {value: (value, value, value) for value in (0, *ids)}
    if found.stored in ("values", "deep", "scan"):
        return {}
    shades = {value: found.colours.get(value, _BLACK) for value in ids}
    return shades | ({0: found.canvas} if found.canvas else {})


def _go_by_colour(surveys: Sequence[Survey], listed: ClassList) -> bool:
    """Whether colours name the classes: palettes do if they vary, or are the class list's."""
    if any(survey.picture.stored.endswith("colours") for survey in surveys):
        return True
    pairs = {
        pair
        for survey in surveys
        for pair in _shades(survey.picture, survey.ids).items()
        if pair[0]
    }
    if pairs and all(colour in listed.colours for _, colour in pairs):
        return True
    return len(pairs) > len({value for value, _ in pairs})


def _by_colour(
    surveys: Sequence[Survey], listed: ClassList, subject: str, before: Legend | None
) -> Legend:
    inks = {
        colour
        for survey in surveys
        for i, colour in _shades(survey.picture, survey.ids).items()
        if i
    }
    canvases = {_shades(survey.picture, ()).get(0) for survey in surveys}
    colours = {**(before.colours if before else {}), **listed.colours}
    # A mask that is mostly white, among others on black, shows a large white object.
    inks |= {_WHITE} if _WHITE in canvases and _BLACK in canvases else set()
    if _BLACK in inks and _BLACK not in canvases and _WHITE in canvases:
        canvases.discard(_BLACK)
    else:
        colours.setdefault(_BLACK, 0)
    for canvas in filter(None, canvases - inks):
        colours.setdefault(canvas, 0)
    if VOID_COLOUR in inks:
        colours.setdefault(VOID_COLOUR, IGNORED)
    new = sorted(inks - colours.keys())
    known = {class_id: colour for colour, class_id in colours.items() if class_id > 0}
    reach = INK_REACH * any(survey.picture.stored == "soft colours" for survey in surveys)
    if listed.colours:  # A class that the list gives no colour is not to be taken for a new one.
        known = {label.id: (-999, 0, 0) for label in listed.classes} | known
    colours |= zip(new, number_colours(new, known, "mask", reach), strict=True)
    names = {label.id: label.name for label in listed.classes}
    ids = {colours[ink]: ink for ink in sorted(inks, reverse=True) if colours[ink] > 0}
    classes = [LabelClass.of(i, names.get(i), ink) for i, ink in sorted(ids.items())]
    guessed = sorted(
        (colours[ink], ink) for ink in inks if ink not in listed.colours and colours[ink] > 0
    )
    told = [f"{hex_colour(ink)} is {names.get(i, i)}" for i, ink in guessed]
    notes = [f"{subject}: {some(told, 8)}."] * bool(told)
    notes += [f"{subject}: white is background."] * (
        colours.get(_WHITE) == 0 and _WHITE not in listed.colours
    )
    values = {
        value
        for survey in surveys
        if not _shades(survey.picture, survey.ids)
        for value in survey.ids
    }
    classes += [LabelClass.of(value, names.get(value)) for value in sorted(values - ids.keys())]
    return Legend("colours", classes, listed.aliases, colours, notes)


def _recoded(
    ids: NDArray, void: NDArray[np.bool_] | None, meanings: Mapping[int, int]
) -> tuple[NDArray, NDArray[np.bool_] | None]:
    """The ids and the void pixels once each value has its meaning."""
    if voids := [value for value, meaning in meanings.items() if meaning == IGNORED]:
        ignored = np.isin(ids, voids)
        if ignored.any():
            void = ignored if void is None else ignored | void
    if not meanings:
        return ids, void
    recoded = remapped(ids, {value: max(meaning, 0) for value, meaning in meanings.items()})
    return recoded if void is None else recoded * ~void, void
