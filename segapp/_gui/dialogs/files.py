"""File dialogs."""

from collections.abc import Iterable
from pathlib import Path

from PySide6.QtWidgets import QFileDialog, QWidget

from segapp._gui.widgets import ask


def file_filter(title: str, suffixes: Iterable[str]) -> str:
    return f"{title} ({' '.join(f'*{suffix}' for suffix in sorted(suffixes))});;All files (*)"


def open_path(parent: QWidget, title: str, start: Path, filter: str) -> Path | None:
    name, _ = QFileDialog.getOpenFileName(parent, title, str(start), filter)
    return Path(name) if name else None


def choose_folder(parent: QWidget, title: str, start: Path) -> Path | None:
    name = QFileDialog.getExistingDirectory(parent, title, str(start))
    return Path(name) if name else None


def save_path(parent: QWidget, title: str, suggested: Path, filter: str) -> Path | None:
    """A name without a suffix gets the suggested one. Nothing is replaced without a warning."""
    name, _ = QFileDialog.getSaveFileName(parent, title, str(suggested), filter)
    if not name:
        return None
    if Path(name).suffix:
        return Path(name)
    path = Path(name + suggested.suffix)
    return path if may_replace(parent, path) else None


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
