"""Reads a class list, and gives each class its id. `class_rows` parses the file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from segapp._base.errors import SegappError
from segapp._base.limits import MAX_LABELS
from segapp._io.annotation import LabelClass
from segapp._io.atomic import PathLike
from segapp._io.class_rows import IGNORE_NAME, Row, Table, read_table
from segapp._io.wording import some
from segapp._model.palette import Colour

CLASS_LIST_SUFFIXES = (
    ".txt",
    ".csv",
    ".tsv",
    ".names",
    ".yaml",
    ".yml",
    ".json",
    ".ctbl",
    ".label",
)
IGNORED = -1  # Stands for void where a class id is expected.
_LARGEST_ID = 2**32 - 2

_NOT_CLASSES = dict.fromkeys(("background", "_background_", "__background__", "clear label"), 0)
_NOT_CLASSES |= dict.fromkeys((IGNORE_NAME, "ignored"), IGNORED)


@dataclass(frozen=True)
class ClassList:
    """The classes that a file lists.

    `colours` has the id of each colour that the file gives, and `aliases` the meaning of ids that
    are no class of their own. In both, 0 is background and `IGNORED` is void.
    """

    classes: Sequence[LabelClass] = ()
    colours: Mapping[Colour, int] = field(default_factory=dict)
    aliases: Mapping[int, int] = field(default_factory=dict)
    notes: Sequence[str] = ()


def read_class_list(path: PathLike, most: int = MAX_LABELS - 1) -> ClassList:
    """Read a list of at most `most` classes. They keep the file's ids, or else count from 1."""
    path, notes = Path(path), list[str]()
    table = read_table(path, notes)
    classes: dict[str, LabelClass] = {}
    colours: dict[Colour, int] = {}
    meanings: dict[int, int] = {}
    merged = []
    for class_id, meaning, row in _with_ids(path, table, notes):
        if meaning is None:
            label = LabelClass.of(class_id, row.name, row.colour)
            meaning = classes.setdefault(label.name, label).id
            if meaning != class_id and row.number is not None:
                merged.append(f"{class_id} is “{label.name}” like {meaning}")
        if class_id > 0 and meanings.setdefault(class_id, meaning) != meaning:
            raise SegappError(f"{path} gives the id {row.number} twice; give each its own.")
        if row.colour:
            colours.setdefault(row.colour, meaning)
    if len({label.id for label in classes.values()}) < len(classes):
        raise SegappError(f"{path} gives two classes the same id; give each its own.")
    if not classes:
        raise SegappError(f"{path} names no classes; write one name on each line.")
    if max(meanings) > _LARGEST_ID:
        raise SegappError(f"{path} has an id above {_LARGEST_ID:,}; give its class a lower one.")
    if len(classes) > most:
        raise SegappError(
            f"{path} names {len(classes):,} classes and the limit is {most}; "
            "remove those that you will not use."
        )
    if merged:
        notes.append(f"In {path.name}, ids of one name are one class: {some(merged)}.")
    aliases = {number: meaning for number, meaning in meanings.items() if number != meaning}
    return ClassList(sorted(classes.values(), key=lambda label: label.id), colours, aliases, notes)


def _with_ids(path: Path, table: Table, notes: list[str]) -> list[tuple[int, int | None, Row]]:
    """Each row's id, its meaning if it is background or void and no class, and the row."""
    rows = table.rows
    is_numbered = all(row.number is not None for row in rows)
    if not is_numbered and any(row.number is not None for row in rows):
        notes.append(f"Only some classes of {path.name} have ids, so all count in their order.")
    numbers = [row.number or 0 for row in rows] if is_numbered else _places(rows)
    zero = dict(zip(numbers, rows, strict=True)).get(0)
    if table.numbers == "mask values" and is_numbered:
        shift = 0
        if zero and _meaning(zero) is None and (zero.name or "").lower() != "unknown":
            notes.append(f"In {path.name}, “{zero.name}” has the value 0, which is background.")
    else:
        shift = int(_meaning(zero) is None if zero else table.numbers == "yolo")
        if shift and is_numbered and table.numbers != "yolo":
            notes.append(f"{path.name} counts from 0, which is background here, so its 0 is id 1.")
    found = []
    for number, row in zip(numbers, rows, strict=True):
        meaning = IGNORED if number < 0 else 0 if number + shift == 0 else _meaning(row)
        if number == 0 and _meaning(row) == IGNORED:
            meaning = IGNORED
        is_shifted = meaning is None or not is_numbered or table.numbers == "yolo"
        found.append((number + shift * is_shifted, meaning, row))
    return found


def _meaning(row: Row) -> int | None:
    return _NOT_CLASSES.get((row.name or "").lower())


def _places(rows: list[Row]) -> list[int]:
    """Each row's place, from 0. LabelMe's lists start with `__ignore__`, at -1."""
    before = [*(_meaning(row) == IGNORED for row in rows), False].index(False)
    return list(range(-before, len(rows) - before))
