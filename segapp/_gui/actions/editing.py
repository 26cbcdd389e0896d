"""What the commands of the Edit, Tools and View menus do."""

from functools import partial

from PySide6.QtGui import QPainter

from segapp._gui.actions.commands import VIEWS, Commands
from segapp._gui.canvas.overlays import draw_constraints, draw_owed
from segapp._gui.canvas.stream import Stream
from segapp._gui.canvas.tools import make_tools
from segapp._gui.canvas.view import View
from segapp._gui.canvas.widget import Canvas
from segapp._gui.workspace import Offer, Workspace


def connect(commands: Commands, canvas: Canvas, stream: Stream) -> None:
    _connect_edits(commands, canvas.workspace, stream)
    _connect_tools(commands, canvas)
    _connect_views(commands, canvas, stream)


def _connect_edits(commands: Commands, workspace: Workspace, stream: Stream) -> None:
    def accept() -> None:
        if caveat := workspace.live.snapshot().caveat:
            workspace.complain(
                caveat,
                Offer("Accept anyway", partial(workspace.live.accept, True, workspace.label_id)),
            )
        else:
            workspace.live.accept(class_id=workspace.label_id)

    on = commands.on
    on(
        "undo",
        lambda: workspace.live.undo(),
        lambda: workspace.live.history.undo_text or workspace.live.painting,
    )
    on("redo", lambda: workspace.live.redo(), lambda: workspace.live.history.redo_text)
    on(
        "clear",
        lambda: workspace.live.clear_marks(),
        lambda: not workspace.live.state.prompts.is_blank,
    )
    on(
        "solve",
        lambda: workspace.live.solve_again(),
        lambda: not workspace.live.state.prompts.is_blank,
    )
    on("stop", lambda: workspace.live.solver.stop(), lambda: workspace.live.solver.solving)
    on(
        "replay",
        stream.toggle_replay,
        lambda: workspace.live.state.prompts.mask and not workspace.live.state.pending,
    )
    on(
        "accept",
        accept,
        lambda: workspace.live.can_accept,
    )

    def name_steps() -> None:
        history = workspace.session.history if workspace.session else None
        commands["undo"].setText(f"&Undo {(history and history.undo_text) or ''}".strip())
        commands["redo"].setText(f"&Redo {(history and history.redo_text) or ''}".strip())

    workspace.edited.connect(name_steps)


def _connect_tools(commands: Commands, canvas: Canvas) -> None:
    workspace = canvas.workspace
    tools = make_tools(workspace)
    for name, tool in tools.items():
        commands.on(f"tool.{name}", partial(canvas.set_tool, tool))
    commands["tool.brush"].setChecked(True)
    canvas.set_tool(tools["brush"])
    by_hand = dict.fromkeys((tools["mask"], tools["unmask"]), tools["unmask"])
    canvas.eraser_of = lambda tool: tool if canvas.is_lent else by_hand.get(tool, tools["eraser"])

    def resize_brush(way: int) -> None:
        width = workspace.brush_width
        step = width // 4 if way > 0 else width // 5
        workspace.set_brush_width(width + way * max(1, step))

    sized_for = 0

    def suit_brush() -> None:
        """Choose a brush size for the open image.

        The user's size stays while the images are of about one size.
        """
        nonlocal sized_for
        side = max(workspace.session.shown.shape) if workspace.session else sized_for
        if not sized_for / 2 <= side <= sized_for * 2:
            sized_for = side
            workspace.set_brush_width(round(side / 70))

    commands.on("smaller", partial(resize_brush, -1))
    commands.on("larger", partial(resize_brush, 1))
    workspace.opened.connect(suit_brush)


def _connect_views(commands: Commands, canvas: Canvas, stream: Stream) -> None:
    on, hide = commands.on, commands["hide_overlay"]
    for view in VIEWS:
        on(view.name, partial(stream.set_mode, view.name.removeprefix("view.")))
    stream.mode_changed.connect(lambda: commands[f"view.{stream.mode}"].setChecked(True))
    mode = canvas.workspace.preferences.get("view", "")
    stream.set_mode("outline" if mode == "outline" else "overlay")
    stream.mode_changed.connect(lambda: canvas.workspace.preferences.set("view", stream.mode))
    on("hide_overlay", lambda: canvas.set_look(bare=hide.isChecked()))
    names = commands["names"]
    names.toggled.connect(canvas.show_names)
    names.setChecked(canvas.workspace.preferences.get("names", False))
    on("names", lambda: canvas.workspace.remember("names", names.isChecked()))
    on("zoom_in", lambda: canvas.zoom_to(canvas.view.zoom * 1.5))
    on("zoom_out", lambda: canvas.zoom_to(canvas.view.zoom / 1.5))
    on("fit", canvas.fit)
    for way in ("automatic", "zooms", "pans"):
        on(f"scrolling.{way}", partial(canvas.workspace.remember, "scrolling", way))
        if way in ("automatic", canvas.workspace.preferences.get("scrolling", "")):
            commands[f"scrolling.{way}"].setChecked(True)
    on("actual_size", lambda: canvas.zoom_to(1 / canvas.view.ratio))

    def constraints(painter: QPainter, view: View) -> None:
        if not (canvas.look.bare or canvas.look.preview):
            session = canvas.workspace.live
            draw_owed(painter, view, session.shown)
            draw_constraints(painter, view, session.state, session.shown.prompts)

    canvas.add_overlay(constraints)
