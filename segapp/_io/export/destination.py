"""Where an export goes: a file, a zip or a folder, which changes only once all is written."""

import shutil
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from segapp._base.errors import SegappError
from segapp._io.atomic import atomic_write, make_folder, temporary_beside, write_error

Put = Callable[[str, bytes], object]


class Destination:
    def __init__(self, out: Path, suffix: str) -> None:
        self.out = out
        self.files: list[Path] = []
        self.open = {"": self._folder, ".zip": self._zip}.get(suffix, self._file)
        self._inputs: set[tuple[int, int]] = set()

    def protect(self, path: Path | None) -> None:
        """Never write over this file."""
        if path is not None and (identity := _identity(path)):
            self._inputs.add(identity)

    def _check(self, files: list[Path]) -> None:
        for path in files:
            if _identity(path) in self._inputs:
                raise SegappError(
                    f"Writing {path} would overwrite an input; choose another name or folder."
                )
        self.files = files

    @contextmanager
    def _file(self) -> Iterator[Put]:
        make_folder(self.out.parent)
        with atomic_write(self.out) as file:
            yield lambda _, data: file.write(data)
            self._check([self.out])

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
        names: list[str] = []

        def put(name: str, data: bytes) -> None:
            (staging / name).parent.mkdir(parents=True, exist_ok=True)
            (staging / name).write_bytes(data)
            names.append(name)

        try:
            if out.is_file():
                out.mkdir()  # Fails now, and not after all the work.
            staging.mkdir(parents=True)
            yield put
            self._check([self.out / name for name in names])
            out.mkdir(exist_ok=True)
            for name in names:
                (out / name).parent.mkdir(parents=True, exist_ok=True)
                (staging / name).replace(out / name)
        except OSError as error:
            raise write_error(self.out, error) from error
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def _identity(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = path.stat()
        return (status.st_dev, status.st_ino)
    return None
