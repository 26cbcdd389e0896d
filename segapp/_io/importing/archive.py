"""Catalogues a zip, by unpacking its annotations for as long as the catalogue is in use."""

import os
import shutil
import zipfile
import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from segapp._base.errors import SegappError
from segapp._io.annotation import Annotation
from segapp._io.folder import IMAGE_FOLDERS, suffix_of
from segapp._io.importing.catalogue import Catalogue, Entry, Shape
from segapp._io.reading import open_input

_MOST_TEXT, _MOST_MASK = 100e6, 500e6  # In bytes.
_MOST_SHRINKING = 50  # JSON and XML shrink some 5 to 20 times.


def catalogue(path: Path, of_folder: Callable[[Path], Catalogue]) -> Catalogue:
    """What `of_folder` finds in the zip once it is unpacked."""
    scratch = TemporaryDirectory(prefix="segapp-")
    folder = Path(scratch.name, path.name)
    with open_input(path) as file:
        try:
            with zipfile.ZipFile(file) as archive:
                wanted = [part for part in archive.infolist() if not _is_image(part.filename)]
                check_unpacked(path, wanted)
                if (
                    sum(part.file_size for part in wanted)
                    > shutil.disk_usage(scratch.name).free / 2
                ):
                    raise SegappError(f"{path} is too large to unpack here; unpack it yourself.")
                folder.mkdir()
                archive.extractall(folder, wanted)
        except (
            zipfile.BadZipFile,
            zlib.error,
            RuntimeError,
            EOFError,
            OSError,
            ValueError,
        ) as error:
            raise SegappError(f"{path} cannot be unpacked ({error}); export it again.") from error
    found = _as_in_zip(scratch, of_folder, folder)
    found.entries = {
        name: replace(entry, file=path, read=partial(_read, scratch, entry))
        for name, entry in found.entries.items()
    }
    return found


def check_unpacked(path: Path, parts: Sequence[zipfile.ZipInfo]) -> None:
    """Refuse, from a zip's directory alone, parts that unpack to far more than annotations do.

    Masks that are stored uncompressed do shrink a thousand times, so each is judged by itself.
    """
    masks = [
        part for part in parts if suffix_of(part.filename) in (".tif", ".tiff", ".npy", ".bmp")
    ]
    others = [*{*parts} - {*masks}]
    for group, limit in [(others, _MOST_TEXT), *(([mask], _MOST_MASK) for mask in masks)]:
        size = sum(part.file_size for part in group)
        if size > limit and size > _MOST_SHRINKING * sum(part.compress_size for part in group):
            largest = max(group, key=lambda part: part.file_size).filename
            raise SegappError(
                f"{path} would unpack to {size / 1e6:,.0f} MB, the most of it in {largest}, which "
                "is far more than annotations take; if that is right, unpack it yourself."
            )


def _is_image(name: str) -> bool:
    is_among_images = not IMAGE_FOLDERS.isdisjoint(name.lower().split("/")[:-1])
    return is_among_images and suffix_of(name) not in (".json", ".txt", ".xml")


def _read(scratch: TemporaryDirectory, entry: Entry, shape: Shape) -> Annotation:
    return _as_in_zip(scratch, entry.read, shape)


def _as_in_zip(scratch: TemporaryDirectory, call: Callable, argument: object) -> Any:
    """Make errors name the zip, and not the folder where it was unpacked."""
    try:
        return call(argument)
    except SegappError as error:
        raise SegappError(str(error).replace(scratch.name + os.sep, "")) from error
