"""The list of an image's channels."""

from collections.abc import Sequence

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QColor, QKeyEvent
from PySide6.QtWidgets import QColorDialog, QHeaderView, QTreeWidget, QTreeWidgetItem

from segapp._gui.icons import icon, swatch
from segapp._gui.widgets import quietly
from segapp._io.display import ChannelLook
from segapp._model.palette import Colour

EYE, COLOUR, NAME, USED = range(4)
_TIPS = ("Show or hide it (V)", "Change its colour (C)", "Double-click to rename it (F2)", "")
_MOST_ROWS = 6
_Check = Qt.CheckState


class ChannelList(QTreeWidget):
    """The list of channels, with their names, colours and switches.

    Each signal gives the channel's place.
    """

    shown_toggled = Signal(int)
    recoloured = Signal(int, object)
    renamed = Signal(int, str)
    use_toggled = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self.setRootIsDecorated(False)
        self.setAllColumnsShowFocus(True)
        self._colours: list[Colour] = []
        self.setAccessibleName("Channels")
        self.setHeaderLabels(["", "", "Channel", "Segment on"])
        self.setSelectionMode(QTreeWidget.SelectionMode.ExtendedSelection)
        self.setEditTriggers(QTreeWidget.EditTrigger.NoEditTriggers)
        header = self.header()
        header.setStretchLastSection(False)
        header.setMinimumSectionSize(24)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(NAME, QHeaderView.ResizeMode.Stretch)
        self.itemClicked.connect(self._use)
        self.itemDoubleClicked.connect(
            lambda item, at: self.editItem(item, at) if at == NAME else None
        )
        self.itemChanged.connect(self._changed)

    @property
    def chosen(self) -> list[int]:
        return sorted(map(self.indexOfTopLevelItem, self.selectedItems()))

    def row(self, place: int) -> QTreeWidgetItem:
        item = self.topLevelItem(place)
        assert item is not None
        return item

    def show_channels(
        self, names: Sequence[str], looks: Sequence[ChannelLook], used: Sequence[int]
    ) -> None:
        self._colours = [look.colour for look in looks]
        quietly(self._fill, names, looks, used, control=self)
        rows = min(len(names), _MOST_ROWS) * self.sizeHintForRow(0)
        self.setFixedHeight(rows + self.header().sizeHint().height() + 2 * self.frameWidth())

    def event(self, event: object) -> bool:
        if isinstance(event, QKeyEvent) and event.type() == QKeyEvent.Type.ShortcutOverride:
            event.setAccepted(self._column_for(event) is not None)
            return True
        return super().event(event)  # type: ignore[arg-type]

    def keyPressEvent(self, event: QKeyEvent) -> None:
        column, item = self._column_for(event), self.currentItem()
        if column is None or item is None:
            super().keyPressEvent(event)
        elif column == NAME:
            self.editItem(item, NAME)
        elif column == USED:
            self.use_toggled.emit(self.indexOfTopLevelItem(item))
        else:
            self._use(item, column)

    def _column_for(self, event: QKeyEvent) -> int | None:
        keys = {
            Qt.Key.Key_V: EYE,
            Qt.Key.Key_C: COLOUR,
            Qt.Key.Key_F2: NAME,
            Qt.Key.Key_Space: USED,
        }
        return (
            None
            if event.modifiers() != Qt.KeyboardModifier.NoModifier
            else keys.get(Qt.Key(event.key()))
        )

    def _fill(
        self, names: Sequence[str], looks: Sequence[ChannelLook], used: Sequence[int]
    ) -> None:
        if self.topLevelItemCount() != len(names):
            self.clear()
            self.addTopLevelItems([QTreeWidgetItem() for _ in names])
        for place, (name, look) in enumerate(zip(names, looks, strict=True)):
            item = self.row(place)
            item.setFlags(item.flags() | Qt.ItemFlag.ItemIsEditable)
            item.setIcon(EYE, icon("shown" if look.visible else "hidden"))
            item.setIcon(COLOUR, swatch(look.colour))
            item.setText(NAME, name)
            item.setCheckState(USED, _Check.Checked if place in used else _Check.Unchecked)
            for column, tip in enumerate(_TIPS):
                item.setToolTip(column, tip)

    def _use(self, item: QTreeWidgetItem, column: int) -> None:
        place = self.indexOfTopLevelItem(item)
        if column == EYE:
            self.shown_toggled.emit(place)
        elif column == COLOUR:
            colour = QColorDialog.getColor(QColor(*self._colours[place]), self)
            if colour.isValid():
                self.recoloured.emit(place, (colour.red(), colour.green(), colour.blue()))

    def _changed(self, item: QTreeWidgetItem, column: int) -> None:
        if column == NAME:
            self.renamed.emit(self.indexOfTopLevelItem(item), item.text(NAME))
        else:
            self.use_toggled.emit(self.indexOfTopLevelItem(item))
