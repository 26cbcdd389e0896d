"""Reads a list of class names: plain lines, CSV, a labelmap, or YOLO's data.yaml."""

import csv
import json
import re
import unicodedata
from contextlib import suppress
from pathlib import Path

from segapp._base.errors import SegappError
from segapp._base.limits import MAX_LABELS
from segapp._io.atomic import PathLike
from segapp._io.palette import Colour
from segapp._io.reading import read_text

_Entry = tuple[str, Colour | None]

_NOT_CLASSES = {"background", "_background_", "__background__", "__ignore__", "ignored"}
_NAME_HEADS = {"name", "names", "class", "classes", "label", "labels", "category"}
_NAME_HEADS |= {f"{kind}{gap}name" for kind in ("class", "label", "category") for gap in " _"}
_LABELMAP = re.compile(r"(.+):(?:(\d+), ?(\d+), ?(\d+))?:[^:]*:[^:]*")
_NUMBERED = re.compile(r"(\d+)(?:[:.)]\s+|[:\s])\s*(.+)")
_HEX = re.compile(r"#[0-9a-fA-F]{6}")
_NO_NAME = re.compile(rf"\d*|{_HEX.pattern}")
_YAML_TEXT = r""""(?:[^"\\]|\\.)*"|'(?:[^']|'')*'"""


def read_class_list(path: PathLike) -> list[_Entry]:
    """(name, colour if given), in the file's order, without background and ignore."""
    path = Path(path)
    text = unicodedata.normalize("NFC", read_text(path)).replace("\ufeff", "").rstrip("\x1a")
    lines = [line.strip() for line in text.splitlines()]
    lines = [line for line in lines if line.strip(',;\t" ') and not re.match(r"#(\s|#|$)", line)]
    entries: list[_Entry]
    if names := re.search(r"^names\s*:(.*)", "\n".join(text.splitlines()), re.M | re.S):
        entries = [(name, None) for name in _yaml_names(names[1])]
    elif text.lstrip().startswith(("[", "{")) and path.suffix.lower() == ".json":
        entries = [(name, None) for name in _json_names(path, text)]
    elif lines and all(_LABELMAP.fullmatch(line) or line[0] == "#" for line in lines):
        found = filter(None, (_LABELMAP.fullmatch(line) for line in lines if line[0] != "#"))
        entries = [(line[1], _colour(list(line.groups("")[1:]))) for line in found]
    else:
        entries = _table(path, lines) or _plain(lines)
    classes: dict[str, Colour | None] = {}
    for name, colour in entries:
        name = " ".join(name.replace("\u200b", "").split())
        if name and name.lower() not in _NOT_CLASSES:
            classes.setdefault(name, colour)
    if not classes:
        raise SegappError(f"{path} names no classes; write one name on each line.")
    if len(classes) >= MAX_LABELS:
        raise SegappError(
            f"{path} names {len(classes):,} classes and the limit is {MAX_LABELS - 1}; "
            "remove those that you will not use."
        )
    return list(classes.items())


def _plain(lines: list[str]) -> list[_Entry]:
    if len(lines) == 1 and re.search("[,;\t]", lines[0]):
        lines = [name.strip() for name in re.split("[,;\t]", lines[0])]
    numbered = [match for line in lines if (match := _NUMBERED.fullmatch(line))]
    numbers = [int(match[1]) for match in numbered]
    if len(numbers) == len(lines) > 1 and min(numbers) <= 1 and len({*numbers}) == len(numbers):
        lines = [match[2] for match in sorted(numbered, key=lambda match: int(match[1]))]
    return [(_unquote(line), None) for line in lines]


def _table(path: Path, lines: list[str]) -> list[_Entry]:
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
            body = [cells for cells in rows[place + 1 :] if cells != row]
            # Of "label" and "name", one may hold the numbers.
            column = min(heads, key=lambda i: all("".join(r[i : i + 1]).isdigit() for r in body))
            return [_entry(cells, column) for cells in body if cells[column:]] or [("", None)]
    words = [[i for i, cell in enumerate(row) if not _NO_NAME.fullmatch(cell)] for row in rows]
    if len(rows) < 2 or max(map(len, rows)) < 2:
        return []
    if all(len(columns) == 1 for columns in words):
        return [_entry(row, column) for row, (column,) in zip(rows, words, strict=True)]
    if is_csv:
        raise SegappError(f"{path} has several columns; give the class names the heading “name”.")
    return []


def _entry(cells: list[str], column: int) -> _Entry:
    return cells[column], _colour(cells[column + 1 :]) or _colour(cells)


def _colour(cells: list[str]) -> Colour | None:
    parts = [int(cell) for cell in cells if cell.isdecimal()]
    for cell in filter(_HEX.fullmatch, cells):
        parts = list(bytes.fromhex(cell[1:]))
    return (parts[0], parts[1], parts[2]) if len(parts) == 3 and max(parts) < 256 else None


def _yaml_names(text: str) -> list[str]:
    """The value of `names:`, as a list or a numbered mapping, on one line or many."""
    if text.lstrip().startswith(("[", "{")):
        flow = re.match(rf"\s*[\[{{]((?:{_YAML_TEXT}|[^\]}}])*)", text)
        items = re.findall(
            rf"\s*(?:\d+\s*:\s*)?({_YAML_TEXT}|[^,\s][^,]*)", flow[1] if flow else ""
        )
        return [_unquote(item.strip()) for item in items]
    names = []
    for line in text.splitlines()[1:]:
        if item := re.match(rf"\s*(?:-|['\"]?\d+['\"]?\s*:)\s*({_YAML_TEXT}|.*?(?=\s#|$))", line):
            names.append(_unquote(item[1].strip()))
        elif line.strip() and not line.lstrip().startswith("#"):
            break
    return names


def _json_names(path: Path, text: str) -> list[str]:
    """From a list of names, a mapping of ids to names, or COCO's categories."""
    with suppress(ValueError, TypeError, LookupError, RecursionError):
        items = json.loads(text)
        if isinstance(items, dict):
            items = items.get("categories", items.values())
        names = [item if isinstance(item, str) else item["name"] for item in items]
        return list(map(str, names))
    raise SegappError(f"{path} is not a JSON list of names; write one name on each line instead.")


def _unquote(text: str) -> str:
    if len(text) > 1 and text[0] == text[-1] == "'":
        return text[1:-1].replace("''", "'")
    if len(text) > 1 and text[0] == text[-1] == '"':
        with suppress(ValueError):
            return json.loads(text)
    return text
