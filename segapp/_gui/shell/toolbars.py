"""The bar of commands along the top, and the bar of tools down the left."""

import math
from functools import partial

from PySide6.QtCore import QEvent, QSize, Qt
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QLabel, QMenu, QSizePolicy, QSpinBox, QToolBar, QToolButton, QWidget

from segapp._gui.actions.commands import TOOLS, Commands
from segapp._gui.canvas.stream import Stream
from segapp._gui.canvas.widget import Canvas
from segapp._gui.icons import ICON_SIDE, set_icon
from segapp._gui.widgets import dress_button, icon_button, quietly, row, slider

_FIRST_TOOLS = ("tool.brush", "tool.eraser", "tool.box", "tool.polygon")
_CONSTRAINTS = ("tool.pin", "tool.apart", "area")
_OBJECT_TOOLS = ("tool.select", "tool.split")  # They appear with the first mask.


class _Bar(QToolBar):
    def __init__(self, name: str, commands: Commands) -> None:
        super().__init__(f"{name.title()} bar", movable=False, iconSize=QSize(ICON_SIDE, ICON_SIDE))
        self.setObjectName(name)
        self._commands = commands
        for overflow in self.findChildren(QToolButton):
            overflow.setAccessibleName("More commands")
            self._overflow = overflow

    def event(self, event: QEvent) -> bool:
        """Qt draws the overflow's arrows in black, and sets them anew with the orientation."""
        if event.type() == QEvent.Type.Show:
            set_icon(self._overflow, "more")
        return super().event(event)

    def _add(self, *names: str, with_text: bool = False) -> None:
        for name in names:
            self.addAction(self._commands[name])
            button = self.widgetForAction(self._commands[name])
            assert isinstance(button, QToolButton)
            dress_button(button, with_text)


class ToolBar(_Bar):
    """The bar of tools.

    The rarer tools wait in a menu, and join the bar once they are used.
    """

    def __init__(self, commands: Commands) -> None:
        super().__init__("tools", commands)
        self._add(*_FIRST_TOOLS)
        self.addSeparator()
        self._add(*_CONSTRAINTS)
        self.addSeparator()
        shown = (*_FIRST_TOOLS, *_CONSTRAINTS, *_OBJECT_TOOLS)
        rarer = [tool.name for tool in TOOLS if tool and tool.name not in shown]
        self.more = icon_button("more", "More tools", self._show_menu)
        self._menu = QMenu(self)
        self._menu.setToolTipsVisible(True)
        self._menu.addActions([commands[name] for name in rarer])
        self.addWidget(self.more)
        self._add(*_OBJECT_TOOLS)
        for name in rarer:
            commands[name].triggered.connect(partial(self._keep_at_hand, name))

    def _show_menu(self) -> None:
        self._menu.popup(self.more.mapToGlobal(self.more.rect().topRight()))

    def _keep_at_hand(self, name: str, *_: object) -> None:
        if self._commands[name] not in self.actions():
            self._add(name)


class MainBar(_Bar):
    def __init__(self, canvas: Canvas, stream: Stream, commands: Commands) -> None:
        super().__init__("main", commands)
        self._canvas, self._stream = canvas, stream
        self._extras: list[list[QWidget]] = [[], []]  # In the order in which they give way.
        self._add("open", "export", with_text=True)
        self.addSeparator()
        self._add("undo", "redo")
        self.addSeparator()
        self._add_brush_size()
        self.addSeparator()
        self._add_view()
        self._add("fit", "replay")
        self.addWidget(spacer := QWidget())
        spacer.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        commands["accept"].setIconText("Accept")
        self._add("accept", "job.measure", "job.cutout", with_text=True)

    def resizeEvent(self, event: QResizeEvent) -> None:
        """Fit the bar to the window's width.

        In a narrow window captions and sliders go, so that no command has to.
        """
        super().resizeEvent(event)
        buttons = [
            self.widgetForAction(self._commands[name]) for name in ("accept", "open", "export")
        ]
        styles = Qt.ToolButtonStyle
        for level in range(4):
            for widgets, last in zip(self._extras, (0, 2), strict=True):
                for widget in widgets:
                    widget.setVisible(level <= last)
            for button in buttons:
                assert isinstance(button, QToolButton)
                short = level >= 2 + (button is buttons[-1])
                style = styles.ToolButtonIconOnly if short else styles.ToolButtonTextBesideIcon
                button.setToolButtonStyle(style)
            shown = filter(None, map(self.widgetForAction, self.actions()))
            if sum(part.sizeHint().width() + 3 for part in shown) + 8 <= self.width():
                break

    def _add_brush_size(self) -> None:
        workspace = self._canvas.workspace
        # Thirty steps for each tenfold size.
        coarse = slider("Brush size", 0, 90)
        self.brush_size = exact = QSpinBox(minimum=1, maximum=2000, suffix=" px")
        exact.setAccessibleName("Brush size in pixels")
        exact.setToolTip("Brush size ([ and ])")
        exact.setKeyboardTracking(False)
        exact.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        coarse.valueChanged.connect(lambda at: workspace.set_brush_width(round(10 ** (at / 30))))
        exact.valueChanged.connect(workspace.set_brush_width)

        def show() -> None:
            quietly(exact.setValue, workspace.brush_width)
            if round(10 ** (coarse.value() / 30)) != workspace.brush_width:
                quietly(coarse.setValue, round(30 * math.log10(workspace.brush_width)))

        workspace.chosen.connect(show)
        self._add_group(caption := QLabel("Size"), coarse, exact)
        self._extras[0].append(caption)
        self._extras[1].append(coarse)
        coarse.setFixedWidth(90)

    def _add_view(self) -> None:
        commands, preferences = self._commands, self._canvas.workspace.preferences
        stream = self._stream
        self.outline = outline = icon_button(
            "outline",
            f"Outlines only ({commands.key_text('view.outline')})",
            lambda: stream.set_mode("overlay" if stream.mode == "outline" else "outline"),
        )
        outline.setCheckable(True)
        stream.mode_changed.connect(lambda: outline.setChecked(stream.mode == "outline"))
        self.opacity = opacity = slider("Overlay opacity", 0, 100)

        def set_opacity(percent: int) -> None:
            self._canvas.set_look(opacity=percent / 100)
            preferences.set("opacity", percent)

        opacity.setValue(preferences.get("opacity", 45))
        opacity.valueChanged.connect(set_opacity)
        set_opacity(opacity.value())
        self._add_group(caption := QLabel("Opacity"), opacity, outline)
        self._extras[0].append(caption)
        self._extras[1].append(opacity)
        opacity.setFixedWidth(70)

    def _add_group(self, *parts: QWidget) -> None:
        group = QWidget()
        group.setLayout(layout := row(*parts, spacing=8))
        layout.setContentsMargins(4, 0, 4, 0)
        group.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Preferred)
        self.addWidget(group)
