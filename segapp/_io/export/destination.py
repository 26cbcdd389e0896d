"""Where an export goes: a file, a zip or a folder, which changes only once all is written."""

import json
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from segapp._base.errors import SegappError
from segapp._io.atomic import atomic_write, make_folder, temporary_beside, write_error
from segapp._io.folder import list_files, suffix_of
from segapp._io.names import MANIFEST
from segapp._io.wording import counted, some

Put = Callable[[str, bytes], object]
# For each file that exports wrote into a folder: its format, whose it is, and its checksum.
_Manifest = dict[str, tuple[str, str, int]]


class Destination:
    """Gives, by `open`, a function that takes each file of an export.

    In a folder, an export takes the place of the earlier one of its format `key`. With an `image`,
    it is that image's alone, and others' may lie beside it.
    """

    def __init__(self, out: Path, suffix: str, key: str, image: str = "") -> None:
        self.out = out
        self.files: list[Path] = []
        self.notes: list[str] = []
        self.open = {"": self._folder, ".zip": self._zip}.get(suffix, self._file)
        self._key, self._image = key, image
        self._inputs: set[tuple[int, int]] = set()

    def protect(self, *paths: Path | None) -> None:
        """Never write over these files, or remove them."""
        self._inputs.update(filter(None, (_identity(path) for path in paths if path)))

    def _check(self, files: list[Path]) -> None:
        for path in files:
            if _identity(path) in self._inputs:
                raise SegappError(
                    f"Writing {path} would overwrite an input; choose another name or folder."
                )
        self.files = files

    @contextmanager
    def _file(self) -> Iterator[Put]:
        """The first file is `out`, and any others go beside it."""
        make_folder(self.out.parent)
        with ExitStack() as stack:
            first, paths = stack.enter_context(atomic_write(self.out)), list[Path]()

            def put(name: str, data: bytes) -> None:
                paths.append(self.out.with_name(name) if paths else self.out)
                file = stack.enter_context(atomic_write(paths[-1])) if paths[1:] else first
                file.write(data)

            yield put
            self._check(paths)

    @contextmanager
    def _zip(self) -> Iterator[Put]:
        make_folder(self.out.parent)
        with atomic_write(self.out) as file, zipfile.ZipFile(file, "w") as archive:
            yield archive.writestr
            self._check([self.out])

    @contextmanager
    def _folder(self) -> Iterator[Put]:
        out = self.out.resolve()
        staging = temporary_beside(out / "export" if out.is_dir() else out)
        written: _Manifest = {}

        def put(name: str, data: bytes) -> None:
            (staging / name).parent.mkdir(parents=True, exist_ok=True)
            (staging / name).write_bytes(data)
            written[name] = (self._key, self._image, zlib.crc32(data))

        try:
            if out.is_file():
                out.mkdir()  # Fails now, and not after all the work.
            staging.mkdir(parents=True)
            yield put
            self._check([self.out / name for name in written])
            out.mkdir(exist_ok=True)
            earlier = _read_manifest(out)
            # Listed before they appear, so that an export that is killed leaves no strays.
            _write_manifest(out, earlier | written)
            for name in written:
                (out / name).parent.mkdir(parents=True, exist_ok=True)
                (staging / name).replace(out / name)
            self._clear(out, earlier, written)
        except OSError as error:
            raise write_error(self.out, error) from error
        finally:
            shutil.rmtree(staging, ignore_errors=True)

    def _clear(self, out: Path, earlier: _Manifest, written: _Manifest) -> None:
        """Remove what is left of the earlier export, unless someone has changed it."""
        new = {_identity(out / name) for name in written}  # A disk may ignore case.
        kept, removed = {}, []
        for name, (key, image, checksum) in earlier.items():
            path = out / name
            if name in written or not path.is_file() or path.resolve() != path:
                continue
            is_stale = key == self._key and self._image in ("", image)
            if not is_stale or _identity(path) in self._inputs or _identity(path) in new:
                kept[name] = earlier[name]
            elif zlib.crc32(path.read_bytes()) == checksum:
                path.unlink()
                removed.append(name)
                with suppress(OSError):
                    for folder in path.parents[: name.count("/")]:
                        folder.rmdir()
        _write_manifest(out, kept | written)
        if removed:
            self.notes.append(
                f"Removed {counted(len(removed), 'file')} of the earlier export: {some(removed)}."
            )
        self._tell_of_others(out, written)

    def _tell_of_others(self, out: Path, written: _Manifest) -> None:
        """Mention the files that a reader would take for part of this export."""
        kinds = {_kind(name) for name in written if "/" in name or not self._image}
        if not kinds:
            return
        others = [
            name
            for name in list_files(out)
            if name not in written
            and _kind(name) in kinds
            and _identity(out / name) not in self._inputs
        ]
        if others:
            self.notes.append(f"Not from this export, and left in {self.out}: {some(others)}.")


def _kind(name: str) -> tuple[str, str]:
    return name.partition("/")[0] if "/" in name else "", suffix_of(name)


def _read_manifest(out: Path) -> _Manifest:
    with suppress(OSError, ValueError, TypeError, LookupError, AttributeError, RecursionError):
        files = json.loads((out / MANIFEST).read_bytes())["files"]
        return {
            name: (str(key), str(image), int(checksum))
            for name, (key, image, checksum) in files.items()
            if (out / name).is_relative_to(out) and "\0" not in name
        }
    return {}


def _write_manifest(out: Path, files: _Manifest) -> None:
    with atomic_write(out / MANIFEST) as file:
        file.write(json.dumps({"version": 1, "files": files}).encode())


def _identity(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = path.stat()
        return (status.st_dev, status.st_ino)
    return None
