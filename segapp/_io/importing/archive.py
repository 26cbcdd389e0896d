"""Catalogues a zip, by unpacking its annotations for as long as the catalogue is in use."""

import os
import shutil
import zipfile
import zlib
from collections.abc import Callable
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


def catalogue(path: Path, of_folder: Callable[[Path], Catalogue]) -> Catalogue:
    scratch = TemporaryDirectory(prefix="segapp-")
    folder = Path(scratch.name, path.name)
    with open_input(path) as file:
        try:
            with zipfile.ZipFile(file) as archive:
                wanted = [it for it in archive.infolist() if not _is_image(it.filename)]
                if sum(it.file_size for it in wanted) > shutil.disk_usage(scratch.name).free / 2:
                    raise SegappError(f"{path} is too large to unpack here; unpack it yourself.")
                folder.mkdir()
                archive.extractall(folder, wanted)
        except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError) as error:
            raise SegappError(f"{path} cannot be unpacked ({error}); export it again.") from error
    found = _as_in_zip(scratch, of_folder, folder)
    found.entries = {
        name: replace(it, file=path, read=partial(_read, scratch, it))
        for name, it in found.entries.items()
    }
    return found


def _is_image(name: str) -> bool:
    is_among_images = not IMAGE_FOLDERS.isdisjoint(name.lower().split("/")[:-1])
    return is_among_images and suffix_of(name) not in (".json", ".txt")


def _read(scratch: TemporaryDirectory, entry: Entry, shape: Shape) -> Annotation:
    return _as_in_zip(scratch, entry.read, shape)


def _as_in_zip(scratch: TemporaryDirectory, call: Callable, argument: object) -> Any:
    """Errors name the zip, and not where it was unpacked."""
    try:
        return call(argument)
    except SegappError as error:
        raise SegappError(str(error).replace(scratch.name + os.sep, "")) from error
