"""Lets the user give any command another key."""

from functools import partial

from PySide6.QtGui import QKeySequence
from PySide6.QtWidgets import QDialog, QDialogButtonBox, QFormLayout, QKeySequenceEdit, QWidget

from segapp._gui.actions.commands import Commands
from segapp._gui.widgets import column, note, quietly, scrolled

_Standard = QDialogButtonBox.StandardButton


class KeysDialog(QDialog):
    def __init__(self, parent: QWidget, commands: Commands) -> None:
        super().__init__(parent)
        self.setWindowTitle("Keys")
        self._commands = commands
        self.message = note("Click a field and press the new key.")
        self.fields: dict[str, QKeySequenceEdit] = {}
        form = QFormLayout(page := QWidget())
        for name in commands.table:
            field = self.fields[name] = QKeySequenceEdit(commands[name].shortcut())
            field.setMaximumSequenceLength(1)
            field.setClearButtonEnabled(True)
            field.setAccessibleName(f"Key for {commands[name].iconText()}")
            field.keySequenceChanged.connect(partial(self._take_from_others, name))
            form.addRow(commands[name].iconText(), field)
        self.buttons = QDialogButtonBox(
            _Standard.Ok | _Standard.Cancel | _Standard.RestoreDefaults, self
        )
        self.buttons.accepted.connect(self.accept)
        self.buttons.rejected.connect(self.reject)
        self.buttons.button(_Standard.RestoreDefaults).clicked.connect(self._restore)
        column(self, [self.message, scrolled(page, "Commands"), self.buttons], margin=12)
        self.accepted.connect(self._apply)
        self.finished.connect(self.deleteLater)
        self.buttons.button(_Standard.Ok).setFocus()  # A field would take Esc as its new key.
        self.resize(480, 560)

    def _defaults(self, name: str) -> list[QKeySequence]:
        return [QKeySequence(key) for key in self._commands.table[name].keys.split("; ")]

    def _take_from_others(self, name: str, key: QKeySequence) -> None:
        """Remove a key from the other commands that have it.

        Qt ignores a key that two commands share.
        """
        for other, field in self.fields.items():
            if other != name and not key.isEmpty() and field.keySequence() == key:
                quietly(field.clear)
                loser = self._commands[other].iconText()
                self.message.setText(
                    f"{key.toString()} was the key of “{loser}”, which now has none."
                )

    def _restore(self) -> None:
        for name, field in self.fields.items():
            quietly(field.setKeySequence, self._defaults(name)[0])

    def _apply(self) -> None:
        chosen = {name: field.keySequence() for name, field in self.fields.items()}
        self._commands.rebind(
            {
                name: key.toString()
                for name, key in chosen.items()
                if key != self._defaults(name)[0]
                or any(spare in chosen.values() for spare in self._defaults(name)[1:])
            }
        )
