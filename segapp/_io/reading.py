"""Opens files, with clear messages when that fails."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from segapp._base.errors import SegappError
from segapp._base.limits import check_memory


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


def read_text(path: Path) -> str:
    """Text as editors save it: UTF-8, UTF-16 or Windows' Western code page."""
    with open_input(path) as file:
        check_memory(10 * path.stat().st_size, f"Reading {path.name}")
        data = file.read()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ("utf-16",) if wide else ("utf-8-sig", "cp1252"):
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text
    raise SegappError(f"{path} is not a text file; save it as UTF-8 text.")
