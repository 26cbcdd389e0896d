"""Reads a list of class names: plain lines, CSV, a labelmap, or YOLO's data.yaml."""

import csv
import json
import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from segapp._base.errors import SegappError
from segapp._base.limits import MAX_LABELS
from segapp._io.annotation import LabelClass
from segapp._io.atomic import PathLike
from segapp._io.palette import Colour
from segapp._io.reading import parse_json, parse_yaml, parsing, read_text, whole_number

CLASS_LIST_SUFFIXES = (".txt", ".csv", ".tsv", ".names", ".yaml", ".yml", ".json")
IGNORED = -1  # Stands for void where a class id is expected.

_NOT_CLASSES = dict.fromkeys(("background", "_background_", "__background__"), 0)
_NOT_CLASSES |= dict.fromkeys(("__ignore__", "ignored"), IGNORED)
_KINDS = [f"{kind}{gap}" for kind in ("class", "label", "category") for gap in (" ", "_", "")]
_NAME_HEADS = {"name", "names", "class", "classes", "label", "labels", "category"}
_NAME_HEADS |= {f"{kind}name" for kind in _KINDS}
_ID_HEADS = ["id", *(f"{kind}id" for kind in _KINDS), "value", "pixel value", "pixel_value"]
_ID_HEADS += ["index", "idx", "number", "no", "no.", "label", "class", "category"]
_RGB = r"(?P<colour>\d{1,3}(?:(?:\s*[,;]\s*|\s+)\d{1,3}){2}|#[0-9a-fA-F]{6})"
_LABELMAP = re.compile(rf"(?P<name>.+):\s*{_RGB}?\s*:[^:]*:[^:]*")
_WITH_COLOUR = (
    re.compile(rf"(?P<name>[^,;\t]*[^\d\s,;:])(?:\s*:\s*| +){_RGB}"),
    re.compile(rf"{_RGB}\s+(?P<name>[^\d\s][^,;\t]*)"),
)
_NUMBERED = re.compile(r"(\d{1,9})([:.)]\s+|\s*[:=]|\s)\s*(.+)")
_NUMBER = re.compile(r"-?\d{1,10}(\.0*)?")
_HEX = re.compile(r"#[0-9a-fA-F]{6}")
_NO_NAME = re.compile(rf"|{_NUMBER.pattern}|{_HEX.pattern}")


@dataclass(frozen=True)
class ClassList:
    """`colours` has the id of each colour that the file gives, and `aliases` the meaning of ids
    that are no class of their own. In both, 0 is background and `IGNORED` is void."""

    classes: Sequence[LabelClass] = ()
    colours: Mapping[Colour, int] = field(default_factory=dict)
    aliases: Mapping[int, int] = field(default_factory=dict)
    notes: Sequence[str] = ()


class _Row(NamedTuple):
    name: str
    number: int | None = None
    colour: Colour | None = None


def read_class_list(path: PathLike, most: int = MAX_LABELS - 1) -> ClassList:
    """Classes keep the file's ids, or else count from 1 in its order."""
    path, notes = Path(path), list[str]()
    text = unicodedata.normalize("NFC", read_text(path, notes)).replace("\ufeff", "")
    text = "\n".join(text.splitlines())
    is_yolo = bool(re.search(r"^names\s*:", text, re.M))
    rows = _rows(path, text, is_yolo)
    rows = [row._replace(name=" ".join(row.name.replace("\u200b", "").split())) for row in rows]
    rows = [row for row in rows if row.name]
    is_numbered = all(row.number is not None for row in rows)
    numbers = [row.number or 0 for row in rows] if is_numbered else _places(rows)
    first = dict(zip(numbers, rows, strict=True)).get(0)
    shift = int(first.name.lower() not in _NOT_CLASSES if first else is_yolo)
    if shift and is_numbered and not is_yolo:
        notes.append(f"{path.name} counts from 0, which is background here, so its 0 is id 1.")
    classes: dict[str, LabelClass] = {}
    colours: dict[Colour, int] = {}
    meanings: dict[int, int] = {}
    for number, (name, _, colour) in zip(numbers, rows, strict=True):
        meaning = IGNORED if number < 0 else _NOT_CLASSES.get(name.lower())
        number += shift * (meaning is None or not is_numbered or is_yolo)
        if meaning is None:
            meaning = classes.setdefault(name, LabelClass.of(number, name, colour)).id
        if number > 0 and meanings.setdefault(number, meaning) != meaning:
            raise SegappError(f"{path} gives the id {number - shift} twice; give each its own.")
        if colour:
            colours.setdefault(colour, meaning)
    if len({it.id for it in classes.values()}) < len(classes):
        raise SegappError(f"{path} gives two classes the same id; give each its own.")
    if not classes:
        raise SegappError(f"{path} names no classes; write one name on each line.")
    if len(classes) > most:
        raise SegappError(
            f"{path} names {len(classes):,} classes and the limit is {most}; "
            "remove those that you will not use."
        )
    aliases = {number: meaning for number, meaning in meanings.items() if number != meaning}
    return ClassList(sorted(classes.values(), key=lambda it: it.id), colours, aliases, notes)


def numbered_names(names: Any) -> dict[int, str]:
    """YOLO's `names`, which is a list or a mapping."""
    pairs = list(names.items() if isinstance(names, dict) else enumerate(names))
    if isinstance(names, str) or not all(isinstance(name, str) for _, name in pairs):
        raise TypeError(names)
    return {whole_number(number): name for number, name in pairs}


def _places(rows: list[_Row]) -> list[int]:
    """From 0. LabelMe's lists start with `__ignore__`, at -1."""
    ignores = [_NOT_CLASSES.get(row.name.lower()) == IGNORED for row in rows]
    before = [*ignores, False].index(False)
    return list(range(-before, len(rows) - before))


def _rows(path: Path, text: str, is_yolo: bool) -> list[_Row]:
    lines = [line.strip() for line in text.splitlines()]
    lines = [
        line for line in lines if line.strip(',;\t" ') and not re.match(r"#(\s|#|$)|```", line)
    ]
    if is_yolo:
        with parsing(path, "“names”"):
            # That key alone: a Windows path in double quotes would make the rest invalid.
            own = re.search(r"^names\s*:.*(?:\n(?![a-z_]+:|```|---).*)*", text, re.M)
            assert own is not None
            above = "\n" * text.count("\n", 0, own.start())
            document = parse_yaml(path, above + own[0].replace("\xa0", " "))
            names = numbered_names(document.pop("names") or document)
        return [_Row(name, number) for number, name in names.items()]
    if text.lstrip().startswith(("[", "{")) and path.suffix.lower() == ".json":
        with parsing(path, "the list of classes"):
            return _json_rows(parse_json(path, text))
    bare = [line for line in lines if line[0] != "#"]
    is_label_map = any(_LABELMAP.fullmatch(line) and line.endswith("::") for line in bare)
    for pattern in (_LABELMAP, *_WITH_COLOUR):
        if bare and all(found := [pattern.fullmatch(line) for line in bare]):
            return [_coloured(it["name"], it["colour"] or "") for it in found if it]
        if is_label_map:
            odd = next(line for line in bare if not pattern.fullmatch(line))
            raise SegappError(
                f"In {path}, “{odd[:40]}” is not like name:0,0,0:: as the other lines are; "
                "mend it, or start it with #."
            )
    return _table(path, lines) or _plain(lines)


def _coloured(name: str, colour: str) -> _Row:
    return _Row(name, None, _colour(re.split(r"[\s,;]+", colour)))


def _plain(lines: list[str]) -> list[_Row]:
    if lines[1:] and lines[0].endswith(":"):  # A title.
        lines = lines[1:]
    if len(lines) == 1 and re.search("[,;\t]", lines[0]):
        lines = [name.strip() for name in re.split("[,;\t]", lines[0])]
    numbered = [match for line in lines if (match := _NUMBERED.fullmatch(line))]
    numbers = [int(match[1]) for match in numbered]
    # "30 mph" and "50 mph" are names.
    marked = all(match[2] != " " for match in numbered) or (len(numbers) > 1 and min(numbers) <= 1)
    if marked and len(lines) == len({*numbers}) and (len(lines) > 1 or ": " in "".join(lines)):
        return [_Row(_unquote(match[3]), int(match[1])) for match in numbered]
    return [_Row(_unquote(line)) for line in lines]


def _table(path: Path, lines: list[str]) -> list[_Row]:
    """Empty unless the lines are rows: in a plain list, a comma may be part of a name."""
    lines = [f"{line}\n" for line in lines if not re.fullmatch(r'"?sep=."?', line)]
    separator = max("\t;,", key=lambda mark: sum(mark in line for line in lines))
    try:
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []
    rows = [[cell.strip() for cell in row] for row in rows]
    is_csv = path.suffix.lower() in (".csv", ".tsv")
    for place, row in enumerate(rows[:6]):
        heads = [i for i, cell in enumerate(row) if cell.lower() in _NAME_HEADS]
        if heads and (len(row) > 1 or (is_csv and not place)):
            return _headed(path, row, heads, [it for it in rows[place + 1 :] if it != row])
    words = [[i for i, cell in enumerate(row) if not _NO_NAME.fullmatch(cell)] for row in rows]
    if len(rows) < 2 or max(map(len, rows)) < 2:
        return []
    if all(len(columns) == 1 for columns in words):
        return [_unheaded(row, column) for row, (column,) in zip(rows, words, strict=True)]
    if is_csv:
        raise SegappError(f"{path} has several columns; give the class names the heading “name”.")
    return []


def _headed(path: Path, head: list[str], names: list[int], body: list[list[str]]) -> list[_Row]:
    body = [cells + [""] * (len(head) - len(cells)) for cells in body]
    # Of "label" and "name", one may hold the numbers.
    column = min(names, key=lambda i: all(_NO_NAME.fullmatch(cells[i]) for cells in body))
    body = [cells for cells in body if cells[column]]
    heads = ["" if i == column else cell.lower() for i, cell in enumerate(head)]
    columns = (heads.index(it) for it in _ID_HEADS if it in heads)
    ids = next((i for i in columns if any(_NUMBER.fullmatch(cells[i]) for cells in body)), None)
    rows = []
    for cells in body:
        if ids is not None and not _NUMBER.fullmatch(cells[ids]):
            raise SegappError(
                f"In {path}, “{cells[column]}” has no whole number as its id; give it one."
            )
        rest = ["" if i == ids else cell for i, cell in enumerate(cells)]
        number = None if ids is None else whole_number(cells[ids])
        rows.append(_Row(cells[column], number, _colour(rest[column + 1 :]) or _colour(rest)))
    return rows or [_Row("")]


def _unheaded(cells: list[str], column: int) -> _Row:
    """One number is an id, three are a colour, and four are both."""
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    has_id = len(numbers) == 1 or (len(numbers) == 4 and bool(_NUMBER.fullmatch(cells[0])))
    colour = _colour(cells[column + 1 :]) or _colour(cells)
    return _Row(cells[column], whole_number(numbers[0]) if has_id else None, colour)


def _json_rows(items: Any) -> list[_Row]:
    """From a list of names, a mapping between ids and names, or COCO's categories."""
    items = items.get("categories", items) if isinstance(items, dict) else items
    rows = []
    for key, item in items.items() if isinstance(items, dict) else (("", it) for it in items):
        if isinstance(item, int | float):
            key, item = str(item), key or None
        item = {"name": item} if isinstance(item, str) else item
        number = str(item.get("id", key))
        colour = item.get("color") or item.get("colour") or ""
        rows.append(
            _Row(
                str(item["name"]),
                whole_number(number) if _NUMBER.fullmatch(number) else None,
                _colour(list(map(str, colour)) if isinstance(colour, list) else [str(colour)]),
            )
        )
    return rows


def _colour(cells: list[str]) -> Colour | None:
    parts = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 9]
    for cell in filter(_HEX.fullmatch, cells):
        parts = list(bytes.fromhex(cell[1:]))
    return (parts[0], parts[1], parts[2]) if len(parts) == 3 and max(parts) < 256 else None


def _unquote(text: str) -> str:
    if len(text) > 1 and text[0] == text[-1] == "'":
        return text[1:-1].replace("''", "'")
    if len(text) > 1 and text[0] == text[-1] == '"':
        with suppress(ValueError):
            return json.loads(text)
    return text
