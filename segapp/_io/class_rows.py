"""Parses the files that list classes into rows of a name, a number and a colour.

These are plain lists, CSV, JSON, YOLO's data.yaml, VOC's label map, and the label tables of
ITK-SNAP, 3D Slicer, FreeSurfer and nnU-Net.
"""

import csv
import json
import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, NamedTuple

from segapp._base.errors import SegappError
from segapp._io.reading import PartError, parse_json, parse_yaml, parsing, read_text, whole_number
from segapp._io.wording import some
from segapp._model.palette import Colour

IGNORE_NAME = "__ignore__"  # LabelMe's name for void.
IDS_COMMENT = "# ids:"  # In a label map, it gives each line's id where that is not its place.

# Headings and keys, in lower case and with letters only. The first that a file has is taken.
_KINDS = ("class", "label", "category", "segment", "structure")
_NAME_HEADS = ["name", "names", *(f"{kind}name" for kind in _KINDS), "class", "classes", "label"]
_NAME_HEADS += ["labels", "category", "typecodemeaning"]
_VALUE_HEADS = ["labelvalue", "pixelvalue", "voxelvalue"]
_ID_HEADS = [*_VALUE_HEADS, "id", *(f"{kind}id" for kind in _KINDS), "value", "index", "idx"]
_ID_HEADS += [*(f"{kind}index" for kind in _KINDS), "number", "no", "label", "class", "category"]
_RGB_HEADS = [["r", "g", "b"], ["red", "green", "blue"]]
_RGB_HEADS += [[word + part for part in "rgb"] for word in ("color", "colour")]
_LIST_KEYS = ("categories", "labels", "classes", "id2label", "names")

_RGB = r"(?P<colour>\d{1,3}(?:(?:\s*[,;]\s*|\s+)\d{1,3}){2}|#[0-9a-fA-F]{6})"
_LABELMAP = re.compile(rf"(?P<name>.+):\s*{_RGB}?\s*:[^:]*:[^:]*")
_WITH_COLOUR = (
    re.compile(rf"(?P<name>[^,;\t]*[^\d\s,;:])(?:\s*:\s*| +){_RGB}"),
    re.compile(rf"{_RGB}\s+(?P<name>[^\d\s][^,;\t]*)"),
)
# The id, the colour, the opacity, two switches and the name.
_ITK_SNAP = re.compile(
    rf"(?P<id>\d{{1,10}})[\s,;]+{_RGB}[\s,;]+[01](?:[.,]\d*)?(?:[\s,;]+[01]){{2}}[\s,;]+(?P<name>.+)"
)
# The id, the name, the colour and its alpha. FreeSurfer may add a tissue type and a comment.
_COLOUR_TABLE = re.compile(
    rf"(?P<id>\d{{1,10}})\s+(?P<name>\S.*?)\s+{_RGB}(?:\s+(?P<alpha>\d{{1,3}})(?:\s+-?\d+)?)?(?:\s+#.*)?"
)
_NUMBERED = re.compile(r"(\d{1,9})([:.)]\s+|\s*[:=]|\s)\s*(.+)")
_NUMBER = re.compile(r"-?\d{1,10}(\.0*)?")
_ANY_NUMBER = re.compile(r"-?\d{1,10}(\.\d*)?([eE][-+]?0?\d)?")  # As a spreadsheet may spell it.
_HEX = re.compile(r"#[0-9a-fA-F]{6}")
_NO_NAME = re.compile(rf"|{_ANY_NUMBER.pattern}|{_HEX.pattern}")
_LONGEST_LINE = 1000  # The patterns take a time that grows with its square.


class Row(NamedTuple):
    """One class as the file gives it. A `name` of None is a class without one."""

    name: str | None
    number: int | None = None
    colour: Colour | None = None


class Table(NamedTuple):
    """A file's rows, and what their `numbers` are, where its format says so.

    Of "mask values", 0 is background whatever its name. YOLO counts its classes from 0.
    """

    rows: list[Row]
    numbers: Literal["ids", "mask values", "yolo"] = "ids"


def read_table(path: Path, notes: list[str]) -> Table:
    """The rows of any kind of class list. `notes` is told what was left out."""
    text = unicodedata.normalize("NFC", read_text(path, notes)).replace("\ufeff", "")
    text = "\n".join(text.splitlines())
    table = _structured(path, text, notes) or _by_line(path, text, notes)
    rows = (
        row._replace(name=row.name and " ".join(row.name.replace("\u200b", "").split()))
        for row in table.rows
    )
    return table._replace(rows=[row for row in rows if row.name != ""])


def numbered_names(names: Any) -> dict[int, str]:
    """YOLO's `names`, which is a list or a mapping, by YOLO's numbers."""
    pairs = list(names.items() if isinstance(names, dict) else enumerate(names))
    if isinstance(names, str) or not all(isinstance(name, str) for _, name in pairs):
        raise TypeError(names)
    return {whole_number(number): name for number, name in pairs}


def _structured(path: Path, text: str, notes: list[str]) -> Table | None:
    """The table of a JSON or YAML file, or None if it is neither."""
    suffix, document = path.suffix.lower(), None
    if suffix == ".json":
        document = parse_json(path, text) or []
    # That key alone: a Windows path in double quotes would make the rest invalid.
    elif own := re.search(r"^names\s*:.*(?:\n(?![a-z_]+:|```|---).*)*", text, re.M):
        with parsing(path, "“names”"):
            above = "\n" * text.count("\n", 0, own.start())
            document = parse_yaml(path, above + own[0].replace("\xa0", " "))
            names = numbered_names(document.pop("names") or document)
        return Table([Row(name, number) for number, name in names.items()], "yolo")
    elif re.match(r'\s*(\[\s*["{]|\{\s*")', text):
        document = parse_json(path, text)
    elif suffix in (".yaml", ".yml") and isinstance(parsed := parse_yaml(path, text), list | dict):
        document = parsed
    elif re.match(r"\s*<[?!\w].*</", text, re.S):
        raise SegappError(f"{path} is XML, not a class list; write one id and name on each line.")
    if document is None:
        return None
    with parsing(path, "the list of classes"):
        return _document_table(path, document, notes)


def _document_table(path: Path, document: Any, notes: list[str]) -> Table:
    """From a list of names or records, or a mapping between ids and names, either way round."""
    holder, items = None, document
    if isinstance(document, dict):
        lists = (key for key in document if isinstance(document[key], list | dict))
        holder = next((key for key in lists if key.lower() in _LIST_KEYS), None)
        items = document[holder] if holder else document
    if isinstance(items, list):
        rows = [_record_row(None, item) for item in items]
    elif not isinstance(items, dict):
        raise PartError("it is neither a list nor a mapping")
    elif all(_NUMBER.fullmatch(key) for key in items):
        rows = [_record_row(whole_number(key), item) for key, item in items.items()]
    else:
        rows = _named_rows(path, items, holder == "labels", notes)
    if any(row.name is None for row in rows):
        notes.append(f"A class of {path.name} has no name, and is called by its id.")
    if not (holder and holder.lower() == "labels" and isinstance(items, dict)):
        return Table(rows)
    # This is the dataset.json of nnU-Net or the Decathlon.
    rows = [row._replace(name=IGNORE_NAME) if row.name == "ignore" else row for row in rows]
    return Table(rows, "mask values")


def _record_row(number: int | None, item: Any) -> Row:
    """From a name, or a record with a name and perhaps an id and a colour."""
    if not isinstance(item, dict):
        item = {"name": item}
    fields = {_head(key): value for key, value in item.items()}
    names = [fields[key] for key in (*_NAME_HEADS, "title") if key in fields] or [item["name"]]
    name = next((name for name in names if isinstance(name, str)), names[0])
    if isinstance(name, list | dict | bool):
        raise PartError(f"{json.dumps(name)[:30]} is not a name")
    ids = (str(fields[key]) for key in _ID_HEADS if key in fields and fields[key] is not name)
    given = next(filter(_NUMBER.fullmatch, ids), None)
    colour = fields.get("color") or fields.get("colour") or ""
    return Row(
        None if name is None or not str(name).strip() else str(name),
        number if given is None else whole_number(given),
        _colour(list(map(str, colour[:3])) if isinstance(colour, list) else [str(colour)]),
    )


def _named_rows(
    path: Path, items: Mapping[str, Any], has_regions: bool, notes: list[str]
) -> list[Row]:
    """From a mapping of each name to its id, its colour or its record."""
    rows, regions = [], []
    for name, value in items.items():
        value = value[0] if isinstance(value, list) and len(value) == 1 else value
        if isinstance(value, dict):
            rows.append(_record_row(None, {"name": name} | value))
        elif _NUMBER.fullmatch(str(value)):
            rows.append(Row(name, whole_number(value)))
        elif isinstance(value, list) and has_regions:
            regions.append(f"“{name}”")
        elif (row := _record_row(None, {"name": name, "colour": value})).colour:
            rows.append(row)
        else:
            raise PartError(f"“{name[:30]}” has no whole number as its id")
    if regions:
        notes.append(f"Left out of {path.name}, as each spans several ids: {some(regions)}.")
    return rows


def _by_line(path: Path, text: str, notes: list[str]) -> Table:
    lines = [line.strip() for line in text.splitlines()]
    lines = [
        line for line in lines if line.strip(',;\t" ') and not re.match(r"#(\s|#|$)|```", line)
    ]
    bare = [line for line in lines if line[0] != "#"]
    if max(map(len, bare), default=0) <= _LONGEST_LINE and (
        table := _label_table(path, bare) or _colour_list(path, bare)
    ):
        return _with_commented_ids(table, text)
    return _csv_table(path, lines, notes) or Table(_plain(lines))


def _with_commented_ids(table: Table, text: str) -> Table:
    """The comment is stale, and passed over, if classes have been added or removed since."""
    comment = re.search(rf"^{IDS_COMMENT}((?: \d{{1,10}})+)\s*$", text, re.M)
    ids = [int(word) for word in comment[1].split()] if comment else []
    if table.rows[-1].name == "ignored":
        ids.append(-1)
    if not comment or len(ids) != len(table.rows):
        return table
    return Table([row._replace(number=i) for row, i in zip(table.rows, ids, strict=True)])


def _label_table(path: Path, lines: Sequence[str]) -> Table | None:
    """ITK-SNAP's label descriptions, or the colour table of 3D Slicer and FreeSurfer."""
    lines = [line.rstrip(",;") for line in lines]
    while lines and not lines[0][:1].isdecimal():  # A title, or headings.
        if {_head(cell) for cell in lines[0].split("\t")} & {*_NAME_HEADS}:
            return None
        lines = lines[1:]
    for pattern, example in (
        (_ITK_SNAP, '1 255 0 0 1 1 1 "name"'),
        (_COLOUR_TABLE, "1 name 255 0 0 255"),
    ):
        matches = [pattern.fullmatch(line) for line in lines]
        found = [match for match in matches if match and re.search(r"[^\d\s]", match["name"])]
        found = list(filter(None, matches)) if pattern is _ITK_SNAP else found
        if not found or 2 * len(found) < len(lines):
            continue
        if None in matches:
            raise _odd_line(path, lines[matches.index(None)], example)
        # Slicer writes a space as an underscore. FreeSurfer, whose alpha is 0, does not.
        is_slicer = pattern is _COLOUR_TABLE and (
            path.suffix.lower() == ".ctbl" or any(int(match["alpha"] or 0) for match in found)
        )
        rows = []
        for match in filter(None, matches):
            name = match["name"].replace("_", " ") if is_slicer else match["name"]
            row = _coloured(name.strip('"“”') or None, match["colour"])
            rows.append(row._replace(number=int(match["id"])))
        # A list of ids, names and colours alone may count its classes from 0.
        is_plain = pattern is _COLOUR_TABLE and not found[0]["alpha"] and any(rows[0].colour or ())
        return Table(rows, "ids" if is_plain else "mask values")
    return None


def _colour_list(path: Path, lines: Sequence[str]) -> Table | None:
    """VOC's label map, or a name and a colour on each line."""
    is_label_map = any(_LABELMAP.fullmatch(line) and line.endswith("::") for line in lines)
    for pattern in (_LABELMAP, *_WITH_COLOUR):
        matches = [pattern.fullmatch(line) for line in lines]
        if lines and all(matches):
            found = filter(None, matches)
            return Table([_coloured(match["name"], match["colour"] or "") for match in found])
        if is_label_map:
            raise _odd_line(path, lines[matches.index(None)], "name:0,0,0::")
    return None


def _odd_line(path: Path, line: str, example: str) -> SegappError:
    return SegappError(
        f"In {path}, “{line[:40]}” is not like {example} as the other lines are; "
        "mend it, or start it with #."
    )


def _coloured(name: str | None, colour: str) -> Row:
    return Row(name, None, _colour(re.split(r"[\s,;]+", colour)))


def _plain(lines: list[str]) -> list[Row]:
    """A name on each line, perhaps after its number."""
    if lines[1:] and lines[0].endswith(":"):  # A title.
        lines = lines[1:]
    if len(lines) == 1 and re.search("[,;\t]", lines[0]):
        lines = [name.strip() for name in re.split("[,;\t]", lines[0])]
    numbered = [match for line in lines if (match := _NUMBERED.fullmatch(line))]
    numbers = [int(match[1]) for match in numbered]
    # "30 mph" and "50 mph" are names.
    marked = all(match[2] != " " for match in numbered) or (len(numbers) > 1 and min(numbers) <= 1)
    if marked and len(lines) == len({*numbers}) and (len(lines) > 1 or ": " in "".join(lines)):
        return [Row(_unquote(match[3]), int(match[1])) for match in numbered]
    return [Row(_unquote(line)) for line in lines]


def _csv_table(path: Path, lines: list[str], notes: list[str]) -> Table | None:
    """None unless the lines are rows of cells: in a plain list, a comma may be part of a name."""
    lines = [f"{line}\n" for line in lines if not re.fullmatch(r'"?sep=."?', line)]
    separator = max("\t;,|", key=lambda mark: sum(mark in line for line in lines))
    try:
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return None
    rows = [[cell.strip() for cell in row] for row in rows]
    is_csv = path.suffix.lower() in (".csv", ".tsv")
    for place, row in enumerate(rows[:6]):
        heads = [_head(cell) for cell in row]
        is_heading = {*heads} & {*_NAME_HEADS} and not any(map(_NUMBER.fullmatch, row))
        if is_heading and (len(row) > 1 or (is_csv and not place)):
            return _headed(
                path, heads, [cells for cells in rows[place + 1 :] if cells != row], notes
            )
    words = [[i for i, cell in enumerate(row) if not _NO_NAME.fullmatch(cell)] for row in rows]
    if len(rows) < 2 or max(map(len, rows)) < 2:
        return None
    if all(len(columns) == 1 for columns in words):
        return Table([_unheaded(row, column) for row, (column,) in zip(rows, words, strict=True)])
    if is_csv:
        raise SegappError(f"{path} has several columns; give the class names the heading “name”.")
    return None


def _headed(path: Path, heads: list[str], body: list[list[str]], notes: list[str]) -> Table:
    body = [cells + [""] * (len(heads) - len(cells)) for cells in body]
    names = [heads.index(head) for head in _NAME_HEADS if head in heads]
    # Of "label" and "name", one may hold the numbers.
    column = min(names, key=lambda i: all(_NO_NAME.fullmatch(cells[i]) for cells in body))
    body = [cells for cells in body if cells[column]]
    columns = [heads.index(head) for head in _ID_HEADS if head in heads]
    numeric = (i for i in columns if any(_ANY_NUMBER.fullmatch(cells[i]) for cells in body))
    ids = next((i for i in numeric if i != column), None)
    rgb = next((parts for parts in _RGB_HEADS if {*parts} <= {*heads}), [])
    if ids is None and (unused := _may_hold_ids(heads, body, rgb)) is not None:
        notes.append(
            f"The classes of {path.name} are numbered by row; if its column {unused + 1} holds "
            "their ids, give it the heading “id”."
        )
    rows, colourless = [], []
    for cells in body:
        if ids is not None and not _is_whole(cells[ids]):
            raise SegappError(
                f"In {path}, “{cells[column]}” has no whole number as its id; give it one."
            )
        rest = ["" if i == ids else cell for i, cell in enumerate(cells)]
        if rgb:
            parts = [cells[heads.index(part)] for part in rgb]
            if not (colour := _colour(parts)) and any(parts):
                colourless.append(f"“{cells[column]}”")
        else:
            colour = _colour(rest[column + 1 :]) or _colour(rest)
        rows.append(Row(cells[column], None if ids is None else whole_number(cells[ids]), colour))
    if colourless:
        notes.append(
            f"In {path.name}, the colour of {some(colourless)} is not three whole numbers up to "
            "255, so another is used."
        )
    return Table(rows, "mask values" if ids is not None and heads[ids] in _VALUE_HEADS else "ids")


def _may_hold_ids(heads: list[str], body: list[list[str]], rgb: list[str]) -> int | None:
    """The first column of whole numbers that all differ, unless they only count the rows from 1."""
    for at, head in enumerate(heads):
        if head not in rgb and all(_is_whole(cells[at]) for cells in body):
            numbers = [float(cells[at]) for cells in body]
            if len({*numbers}) == len(body):
                return None if numbers == [*range(1, len(body) + 1)] else at
    return None


def _unheaded(cells: list[str], column: int) -> Row:
    """One number is an id and three are a colour. Of more, a leading one is the id."""
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    has_id = len(numbers) == 1 or (len(numbers) in (4, 5) and bool(_NUMBER.fullmatch(cells[0])))
    colour = _colour(numbers[has_id:][:3]) or _colour(cells)
    return Row(cells[column], whole_number(numbers[0]) if has_id else None, colour)


def _is_whole(cell: str) -> bool:
    return bool(_ANY_NUMBER.fullmatch(cell)) and float(cell).is_integer()


def _head(cell: str) -> str:
    """A heading as it is compared: "Label Value" and "label_value" are the same."""
    return re.sub(r"[\s_.#-]", "", cell.lower())


def _colour(cells: list[str]) -> Colour | None:
    """From three numbers, or a cell such as #ff8000."""
    parts = [whole_number(cell) for cell in cells if _is_whole(cell)]
    for cell in filter(_HEX.fullmatch, cells):
        parts = list(bytes.fromhex(cell[1:]))
    is_colour = len(parts) == 3 and all(0 <= part < 256 for part in parts)
    return (parts[0], parts[1], parts[2]) if is_colour else None


def _unquote(text: str) -> str:
    if len(text) > 1 and text[0] == text[-1] == "'":
        return text[1:-1].replace("''", "'")
    if len(text) > 1 and text[0] == text[-1] == '"':
        with suppress(ValueError):
            return json.loads(text)
    return text
