"""The list of constraints, and the slider of an area limit."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QBrush, QColor
from PySide6.QtWidgets import QCheckBox, QDoubleSpinBox, QWidget

from segapp._gui.actions.commands import Commands
from segapp._gui.canvas.overlays import area_terms, area_text, covered, pixel_count
from segapp._gui.icons import icon
from segapp._gui.theme import colours
from segapp._gui.widgets import (
    ShortList,
    action_button,
    choice,
    column,
    icon_button,
    quietly,
    row,
    slider,
)
from segapp._gui.workspace import Workspace
from segapp._model.labels import BACKGROUND, label_of
from segapp._model.prompts import AreaLimit
from segapp._model.state import ConstraintKey, State

_ICONS = {"box": "box", "pins": "pin", "area": "area", "apart": "apart"}
_STEPS = 1000
_AREA_HINT = (
    "If the mask leaks or falls short, set its true size under Constraints, and it follows."
)


class ConstraintsPanel(QWidget):
    def __init__(self, workspace: Workspace, commands: Commands) -> None:
        super().__init__()
        self._workspace, self._commands = workspace, commands
        self._keys: list[ConstraintKey] = []
        self.list = ShortList("Constraints", most_rows=6)
        self.list.currentRowChanged.connect(self._refresh)
        self.list.itemActivated.connect(self._edit)
        self.area = AreaEditor(workspace)
        self.edit = icon_button("edit", "Edit constraint", self._edit)
        self.remove = icon_button("delete", "Remove constraint", self._remove)
        self.tight = QCheckBox("Tight box")
        self.tight.setAccessibleName(self.tight.text())
        self.tight.setToolTip("The object reaches every row and every column of the box.")
        self.tight.clicked.connect(lambda on: workspace.live.set_tight(on))
        buttons = row(
            action_button(commands["area"], True), None, self.edit, self.remove, spacing=0
        )
        column(self, [self.list, self.tight, self.area, buttons]).setSpacing(4)
        commands.on("area", self._limit_area)
        workspace.edited.connect(self._refresh)

    @property
    def _chosen(self) -> ConstraintKey | None:
        return self._keys[at] if 0 <= (at := self.list.currentRow()) < len(self._keys) else None

    def _refresh(self) -> None:
        if not (session := self._workspace.session):
            return
        state, chosen = session.state, self._chosen
        texts = _describe(state, "voxels" if session.source.is_volume else "px")
        chosen = next((key for key in texts if key not in self._keys), chosen)
        self._keys = list(texts)
        quietly(self.list.set_count, len(texts))
        clashing = state.solve_error.clashing if state.solve_error else frozenset()
        for at, (key, text) in enumerate(texts.items()):
            item, clashes = self.list.item(at), key in clashing
            item.setText(f"Clash: {text}" if clashes else text)
            item.setIcon(icon("warning", colours().error) if clashes else icon(_ICONS[key[0]]))
            item.setForeground(QBrush(QColor(colours().error)) if clashes else QBrush())
        at = self._keys.index(chosen) if chosen in texts else len(texts) - 1
        quietly(self.list.setCurrentRow, at)
        self.list.fit()
        for part in (self.list, self.edit, self.remove):
            part.setVisible(bool(texts))
        self.tight.setVisible(bool(state.prompts.box))
        self.tight.setChecked(state.prompts.tight)
        limits = (area for area in state.prompts.areas if ("area", area.label) == self._chosen)
        self.area.show_limit(next(limits, None))

    def _limit_area(self) -> None:
        """Add an area limit for the chosen label, if it has none.

        A new limit starts at the label's present area, so nothing changes until it is moved.
        """
        session, label_id = self._workspace.live, self._workspace.label_id
        if label_id == BACKGROUND and len(session.state.labels) == 2:
            label_id = session.state.labels[1].id  # Background is chosen only as the last painted.
        if ("area", label_id) in self._keys:
            self.list.setCurrentRow(self._keys.index(("area", label_id)))
        else:
            pixels = covered(session.state, label_id) or pixel_count(session.state) // 2
            session.set_area(AreaLimit(label_id, None, pixels))
            self._workspace.notify(_AREA_HINT)

    def _edit(self) -> None:
        if not (key := self._chosen):
            return
        if key[0] == "area":
            self.area.slider.setFocus()
            return
        if key[0] == "pins":
            self._workspace.choose_label(key[1])
        self._commands[f"tool.{_ICONS[key[0]]}"].trigger()

    def _remove(self) -> None:
        if key := self._chosen:
            self._workspace.live.remove_constraint(key)


class AreaEditor(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self._limit: AreaLimit | None = None
        kinds = ("at most", "at least", "exactly")
        self.kind = choice("Kind of area limit", {kind: kind.capitalize() for kind in kinds})
        self.unit = choice("Unit of the area limit", {"%": "%", "px": "px"})
        self.amount = QDoubleSpinBox()
        self.amount.setKeyboardTracking(False)
        self.amount.setAccessibleName("Area limit")
        self.amount.setMinimumWidth(70)
        self.amount.setAlignment(Qt.AlignmentFlag.AlignRight)
        self.slider = slider("Area limit slider", 0, _STEPS)
        column(self, [row(self.kind, self.amount, self.unit), self.slider])
        self.kind.currentIndexChanged.connect(lambda: self._set(None))
        self.unit.currentIndexChanged.connect(lambda: self.show_limit(self._limit))
        self.amount.valueChanged.connect(lambda value: self._set(value * self._pixels_per_unit()))
        # Squared, so that a small object gets its fair share of the slider's length.
        self.slider.valueChanged.connect(
            lambda at: self._set((at / _STEPS) ** 2 * pixel_count(workspace.live.state), True)
        )
        self.slider.sliderReleased.connect(lambda: workspace.live.history.end_merging())

    def show_limit(self, limit: AreaLimit | None) -> None:
        self._limit = limit
        self.setVisible(limit is not None)
        if limit is None:
            return
        self.unit.setItemText(1, "vox" if self._workspace.live.source.is_volume else "px")
        (kind, pixels), total = area_terms(limit), pixel_count(self._workspace.live.state)
        quietly(self.kind.setCurrentIndex, self.kind.findData(kind))
        quietly(self.amount.setDecimals, 2 if self.unit.currentData() == "%" else 0)
        quietly(self.amount.setMaximum, total / self._pixels_per_unit())
        quietly(self.amount.setValue, pixels / self._pixels_per_unit())
        if round((self.slider.value() / _STEPS) ** 2 * total) != pixels:
            quietly(self.slider.setValue, round(_STEPS * min(1, pixels / total) ** 0.5))

    def _pixels_per_unit(self) -> float:
        return (
            pixel_count(self._workspace.live.state) / 100 if self.unit.currentData() == "%" else 1
        )

    def _set(self, pixels: float | None, merge: bool = False) -> None:
        if self._limit:
            count = area_terms(self._limit)[1] if pixels is None else round(pixels)
            kind = self.kind.currentData()
            low, high = None if kind == "at most" else count, None if kind == "at least" else count
            self._workspace.live.set_area(AreaLimit(self._limit.label, low, high), merge)


def _describe(state: State, unit: str) -> dict[ConstraintKey, str]:
    prompts, texts = state.prompts, {}
    if prompts.box:
        height, width = prompts.box.shape
        texts["box", 0] = f"{'Tight box' if prompts.tight else 'Box'}, {width} × {height} px"
    for mark, count in sorted(prompts.pins.counts.items()):
        label_id = label_of(mark)
        texts["pins", label_id] = f"{state.label(label_id).name} pins, {count:,} {unit}"
    for area in prompts.areas:
        texts["area", area.label] = f"{state.label(area.label).name} {area_text(area, state)}"
    for position in range(len(prompts.aparts)):
        texts["apart", position] = f"Keep apart {position + 1}"
    return texts
