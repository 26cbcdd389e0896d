"""File dialogs."""

from collections.abc import Iterable
from pathlib import Path

from PySide6.QtWidgets import QFileDialog, QWidget

from segapp._gui.widgets import ask
from segapp._io.names import bare_name


def file_filter(title: str, suffixes: Iterable[str]) -> str:
    return f"{title} ({' '.join(f'*{suffix}' for suffix in sorted(suffixes))});;All files (*)"


def open_path(parent: QWidget, title: str, start: Path, filter: str) -> Path | None:
    name, _ = QFileDialog.getOpenFileName(parent, title, str(start), filter)
    return Path(name) if name else None


def choose_folder(parent: QWidget, title: str, start: Path) -> Path | None:
    name = QFileDialog.getExistingDirectory(parent, title, str(start))
    return Path(name) if name else None


def save_path(parent: QWidget, title: str, suggested: Path, filter: str) -> Path | None:
    """Ask where to save a file.

    A name without a suffix gets the suggested one. Nothing is replaced without a warning.
    """
    name, _ = QFileDialog.getSaveFileName(parent, title, str(suggested), filter)
    if not name:
        return None
    if Path(name).suffix:
        return Path(name)
    path = Path(name + suggested.suffix)
    return path if may_replace(parent, path) else None


def stack_path(parent: QWidget, title: str, volume: Path, ending: str) -> Path | None:
    """Ask where to save a stack of ids. A scan's is offered as NIfTI, and any other as TIFF."""
    from segapp._io.export import FORMATS, format_of

    usual = volume_format(volume)
    filters = {
        f"{FORMATS[key].title} (*{' *'.join(FORMATS[key].suffixes)})": FORMATS[key].suffix
        for key in sorted(("tiff", "nifti", "npy"), key=lambda key: key != usual)
    }
    suggested = volume.with_name(bare_name(volume) + ending + FORMATS[usual].suffix)
    name, chosen = QFileDialog.getSaveFileName(parent, title, str(suggested), ";;".join(filters))
    if not name or format_of(Path(name)) not in (None, "png"):
        return Path(name) if name else None
    path = Path(name + filters.get(chosen, FORMATS[usual].suffix))
    return path if may_replace(parent, path) else None


def volume_format(volume: Path) -> str:
    """The export format that suits a volume's own."""
    from segapp._io.formats import SCAN_SUFFIXES

    return "nifti" if volume.name.lower().endswith(SCAN_SUFFIXES) or volume.is_dir() else "tiff"


def may_replace(parent: QWidget, path: Path) -> bool:
    try:
        if path.is_dir():
            text = (
                f"The folder {path.name} is not empty. Replace files of the same names in it, "
                "and what segapp wrote there before?"
            )
            return not any(path.iterdir()) or ask(parent, text, "Replace")
        return not path.exists() or ask(parent, f"{path.name} exists. Replace it?", "Replace")
    except OSError:  # The write will say what is wrong.
        return True
