"""Tells what an import or an export skipped, guessed or lost."""

from collections.abc import Sequence
from functools import partial

from PySide6.QtWidgets import QDialog, QDialogButtonBox, QPlainTextEdit, QWidget

from segapp._gui.widgets import column
from segapp._gui.wording import in_window_terms
from segapp._gui.workspace import Offer, Workspace

_MOST_LETTERS = 240


def tell(
    window: QWidget, workspace: Workspace, notes: Sequence[str], offer: Offer | None = None
) -> None:
    """Show notes in the banner. If they are many, a button that shows all replaces `offer`."""
    shown = list(notes[:1])
    while notes[len(shown) :] and sum(map(len, notes[: len(shown) + 1])) <= _MOST_LETTERS:
        shown.append(notes[len(shown)])
    if notes[len(shown) :]:
        offer = Offer(f"Show all {len(notes):,}…", partial(show_notes, window, notes))
    if shown:
        workspace.warn(" ".join(shown), offer)


def show_notes(window: QWidget, notes: Sequence[str]) -> None:
    """Open a dialog with all of the notes."""
    dialog = QDialog(window)
    dialog.setWindowTitle("Notes")
    text = QPlainTextEdit("\n\n".join(map(in_window_terms, notes)), readOnly=True)
    text.setAccessibleName("Notes")
    buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
    buttons.rejected.connect(dialog.reject)
    column(dialog, [text, buttons], margin=12)
    dialog.resize(640, 400)
    dialog.finished.connect(dialog.deleteLater)
    dialog.open()
