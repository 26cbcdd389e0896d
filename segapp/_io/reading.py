"""Opens files and parses text, with clear messages when that fails."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from segapp._base.errors import SegappError
from segapp._base.limits import check_memory

# Among all code pages, a few short names cannot be told apart: "Größe" comes out as EBCDIC.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
_MOST_ALIASES = 16
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, OverflowError, OSError)


@contextmanager
def open_input(path: Path) -> Iterator[BinaryIO]:
    try:
        if path.exists() and not path.is_file():
            raise SegappError(f"{path} is a folder or a device; give the name of a file.")
        file = path.open("rb")
    except (FileNotFoundError, NotADirectoryError):
        raise SegappError(f"{path} does not exist; check the name and the folder.") from None
    except OSError as error:
        raise SegappError(
            f"Cannot read {path} ({error.strerror}); check its name and permissions."
        ) from error
    with file:
        if not file.peek(1):
            raise SegappError(f"{path} is empty; copy or save it again.")
        yield file


def read_text(path: Path, notes: list[str]) -> str:
    """Text as editors save it. `notes` is told if the encoding is a guess."""
    from charset_normalizer import from_bytes

    with open_input(path) as file:
        check_memory(6 * path.stat().st_size, f"Reading {path.name}")
        data = file.read()
    matches = from_bytes(
        data, cp_isolation=_ENCODINGS, threshold=float("inf"), preemptive_behaviour=False
    )
    # Its own ranking would read a UTF-8 “€” as three Western letters.
    found = min(matches, key=lambda match: match.encoding == "cp1252", default=None)
    if found is None or "\0" in (text := str(found)):
        raise SegappError(f"{path} is not text in a known encoding; save it as UTF-8 text.")
    if found.encoding == "cp1252" and not text.isascii():
        notes.append(
            f"{path.name} is not UTF-8 and was read as Windows-1252; "
            "if a name looks wrong, save the file as UTF-8."
        )
    return text.lstrip("\ufeff").rstrip("\x1a")


def parse_json(path: Path, text: str, object_hook: Callable[[dict], Any] | None = None) -> Any:
    try:
        return json.loads(text, object_hook=object_hook)
    except json.JSONDecodeError as error:
        ends = not text[error.pos :].strip() or error.msg.startswith("Unterminated")
        cause = "it is truncated" if ends else error.msg.lower()
        raise SegappError(
            f"{path} is not valid JSON at line {error.lineno}, column {error.colno} ({cause}); "
            "mend it there, or save it again."
        ) from None
    except (RecursionError, ValueError):
        raise SegappError(
            f"{path} is nested too deeply or has an endless number; save it again."
        ) from None


def parse_yaml(path: Path, text: str) -> Any:
    """Parse YAML text.

    Every scalar stays a string, so that a class may be called `no` or `007`.
    """
    import yaml

    try:
        text = text.expandtabs(2)
        # Aliases of aliases let a few lines stand for gigabytes.
        tokens = yaml.scan(text, yaml.BaseLoader) if "&" in text else ()
        if sum(isinstance(token, yaml.AliasToken) for token in tokens) > _MOST_ALIASES:
            raise SegappError(f"{path} has more than {_MOST_ALIASES} aliases; write them out.")
        return yaml.load(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f" at line {mark.line + 1} ({getattr(error, 'problem', '')})" if mark else ""
        raise SegappError(f"{path} is not valid YAML{where}; mend it, or save it again.") from None


@contextmanager
def parsing(path: Path, part: str) -> Iterator[None]:
    """Turn errors in reading a file into messages for users.

    Whatever goes wrong in making sense of a `part` of a file becomes a sentence naming it.
    """
    try:
        yield
    except SegappError:
        raise
    except (*_MALFORMED, RecursionError) as error:
        if isinstance(error, KeyError):
            cause = f"lacks the key “{error.args[0]}”"
        else:
            cause = f"is not valid ({error})" if isinstance(error, PartError) else "is not valid"
        raise SegappError(f"In {path}, {part} {cause}; mend it, or save the file again.") from error


class PartError(ValueError):
    """Within `parsing`, a cause that is fit for users to read."""


def value_of(record: Any, key: str, convert: Callable[[Any], Any]) -> Any:
    """Within `parsing`, `convert(record[key])`, so that a failure names the key."""
    value = record[key]
    try:
        return convert(value)
    except (SegappError, KeyError):
        raise
    except _MALFORMED as error:
        cause = error if isinstance(error, PartError) else f"it cannot be {str(value)[:30]}"
        raise PartError(f"“{key}”: {cause}") from error


def whole_number(value: Any) -> int:
    """Read a whole number, also as tools respell one: 3.0 or "3"."""
    number = value if isinstance(value, int) else float(value)
    if number != int(number):
        raise ValueError(value)
    return int(number)


def a_list(value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise PartError("it is not a list")
    return value
