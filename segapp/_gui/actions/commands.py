"""Every command of the window, with its text, icon and keys, in menu order."""

import sys
from collections.abc import Callable, Mapping
from html import escape
from typing import NamedTuple

from PySide6.QtGui import QAction, QActionGroup, QKeySequence
from PySide6.QtWidgets import QMainWindow, QMenu

from segapp._gui.icons import set_icon
from segapp._gui.workspace import Workspace

_Effect = Callable[[], object]
# On a Mac, Ctrl stands for ⌘, and ⌘M is Minimize.
_MEASURE_KEY = "Ctrl+Shift+M" if sys.platform == "darwin" else "Ctrl+M"


class Command(NamedTuple):
    name: str
    text: str
    keys: str = ""  # Separated by "; ".
    icon: str = ""
    tip: str = ""
    group: str = ""  # One command of a group is checked; a group of one is a switch.
    needs: str = "image"  # Or "folder", or "", or "steps": shown only where `instead` gives it.


class Menu(NamedTuple):
    title: str
    entries: "tuple[Command | Menu | None, ...]"


def _tool(name: str, text: str, keys: str, tip: str) -> Command:
    return Command(f"tool.{name}", text, keys, name, tip, "tool")


def _in_set(name: str, text: str, keys: str = "", icon: str = "", tip: str = "") -> Command:
    return Command(name, text, keys, icon, tip, needs="folder")


TOOLS = (
    _tool("select", "Se&lect", "S", "Click objects, or drag round them."),
    _tool("brush", "&Brush", "B", "Strokes show what each label looks like."),
    _tool("eraser", "&Eraser", "E", "Removes strokes, pins and ignore marks."),
    None,
    _tool("box", "Bo&x", "R", "The object lies inside."),
    _tool("polygon", "Pol&ygon", "Shift+P", "Draws an object, or edits its outline."),
    _tool("mask", "&Mask brush", "Shift+B", "Paints the mask itself, just where you paint."),
    _tool(
        "unmask", "Mask e&raser", "Shift+E", "Takes pixels out of the mask, just where you paint."
    ),
    _tool("split", "Spli&t with a stroke", "Shift+S", "Draw right across an object."),
    None,
    _tool(
        "pin",
        "&Pin brush",
        "P",
        "When a stroke would teach the wrong colours: fixes just these pixels.",
    ),
    _tool("apart", "&Keep apart", "K", "When two things come out as one: mark a spot on each."),
    _tool("ignore", "&Ignore brush", "I", "These pixels are exported as void."),
    None,
    _tool("pan", "Pa&n", "H", "Or hold Space, or drag with the middle button."),
)
AREA = Command(
    "area", "Limit &area", "L", "area", "When you know the size: sets how much the label covers."
)
VIEWS = (
    Command("view.overlay", "&Overlay", "Ctrl+1", group="view"),
    Command("view.outline", "Out&line", "Ctrl+2", group="view"),
    Command("view.relaxed", "&Relaxed solution", "Ctrl+3", group="view"),
    Command("view.costs", "Unary &costs", "Ctrl+4", group="view"),
)
_FILE = (
    Command("open", "&Open…", "Ctrl+O", "open", "An image or a project.", needs=""),
    Command("open_folder", "Open &folder…", "Ctrl+Shift+O", needs=""),
    Command(
        "open_slices",
        "Open slices as a &volume…",
        tip="A folder with an image for each slice.",
        needs="",
    ),
    Command(
        "annotations",
        "Open images &with annotations…",
        "Ctrl+Shift+I",
        "import",
        "A whole set in COCO, YOLO, VOC, LabelMe, CVAT or masks.",
        needs="",
    ),
    Menu("Open &recent", ()),
    Command("sample", "Open the sa&mple", icon="sample", needs=""),
    Command(
        "paper_sample",
        "Open the sample as in the &paper",
        tip="Mixture costs and the Laplacian form, with the solver's panel.",
        needs="",
    ),
    Command("page", "Choose pa&ge…"),
    Command("relink", "Re&link image…"),
    None,
    Command("save", "&Save now", "Ctrl+S", "save"),
    Command("save_as", "Save project &as…", "Ctrl+Shift+S"),
    None,
    Command("import_mask", "&Import mask or annotations…", "Ctrl+I", "import"),
    Command("import_strokes", "Import s&trokes…"),
    Command("import_classes", "Import &class list…"),
    None,
    Command("export", "&Export…", "Ctrl+E", "export", "The mask, in any format."),
    Command("export_strokes", "Export stro&kes as seeds…"),
    None,
    Command("quit", "&Quit", "Ctrl+Q", needs=""),
)
_EDIT = (
    Command("undo", "&Undo", "Ctrl+Z", "undo"),
    Command("redo", "&Redo", "Ctrl+Shift+Z; Ctrl+Y", "redo"),
    None,
    Command("paste", "&Paste", "Ctrl+V", "paste", "Objects or an image.", needs=""),
    Command("clear", "&Discard the open mask", tip="Esc does so too."),
    None,
    Command("solve", "&Segment again", "F5", "again", "From all the strokes, with no history."),
    Command("stop", "S&top segmenting", "Ctrl+.", "stop", "Keeps the labels reached so far."),
    None,
    Command("prior_model", "Object &model…", needs=""),
    Command("keys", "&Keys…", needs=""),
)
_LABELS = (
    Command("label.add", "&Add label", "Ctrl+N", "add"),
    Command("label.rename", "&Rename label", "F2", "edit"),
    Command("label.colour", "Change &colour…", icon="colour"),
    Command("label.hide", "&Hide or show label", "Shift+V", "shown"),
    Command("label.delete", "&Delete label", icon="delete"),
    None,
    Command("label.find", "&Find label…", "C", "find", "Type a few letters of its name."),
    Command("label.swap", "&Swap with background", "X"),
    # Saved keys know these by their place in the menu, from 1.
    Menu("Ch&oose", tuple(Command(f"label.{n + 1}", f"Label &{n}", str(n)) for n in range(10))),
)
_OBJECTS = (
    Command("object.class", "Change &class…", "Shift+C", "class"),
    Command("object.reopen", "&Reopen", "O", "edit", "Brings back its marks, to go on with."),
    Command("object.outline", "Edit &outline", "Shift+O", "polygon"),
    Command("object.merge", "&Merge", "M", "merge"),
    Command("object.pieces", "Split into &pieces", "Shift+M"),
    Command("object.necks", "Split at &necks", tip="Parts touching objects: the selected, or all."),
    Command("object.reshape", "&Grow, shrink or smooth…", "G", tip="Or makes a cell round each."),
    Command("object.attributes", "Attribu&tes…", "Shift+A", tip="Such as occluded."),
    None,
    Command("object.hide", "&Hide or show", "Shift+H", "shown"),
    Command("object.top", "Bring to &front", "Ctrl+]"),
    Command("object.bottom", "Send to &back", "Ctrl+["),
    None,
    Command("copy", "Cop&y", "Ctrl+C"),
    Command("object.delete", "&Delete object", "Del; Backspace", "delete"),
    None,
    Command("object.all", "Select &all", "Ctrl+A"),
    Command(
        "keep_out",
        "&Keep new objects out of others",
        tip="Otherwise objects may overlap, as a bicycle and its rider do.",
        group="keep_out",
    ),
)
_VIEW = (
    *VIEWS[:2],
    Command("hide_overlay", "&Hide the overlay", "V", group="hide_overlay"),
    Command("names", "Class &names on objects", "N", group="names"),
    Menu(
        "Sol&ver",
        (
            Command(
                "paper",
                "As in the &paper",
                tip="Mixture costs alone and the Laplacian form, as Wu and Ghanem have them.",
                group="paper",
            ),
            None,
            *VIEWS[2:],
            None,
            Command("slow", "&Slow", tip="Shows each solve step by step.", group="slow"),
            Command("replay", "Repla&y or pause", "F6", "play", "Watch the last solve settle."),
        ),
    ),
    None,
    Command("zoom_in", "Zoom &in", "Ctrl++; Ctrl+=", "zoom-in"),
    Command("zoom_out", "Zoom o&ut", "Ctrl+-", "zoom-out"),
    Command("fit", "&Fit", "F", "fit"),
    Command("actual_size", "&Actual size", "Ctrl+0"),
    None,
    Command("step.previous", "Step &back", "PgUp", needs="steps"),
    Command("step.next", "Step for&ward", "PgDown", needs="steps"),
    Command("step.previous_marked", "Back to a &mark", "Shift+PgUp", needs="steps"),
    Command("step.next_marked", "Forward to a mar&k", "Shift+PgDown", needs="steps"),
    Command("cut", "Slice along the next a&xis", "Z", needs="steps"),
    Command(
        "linked",
        "Thr&ee views",
        "Shift+Z",
        "linked",
        "Paint in any of them. Hold Shift to move the cross-hair.",
        group="linked",
        needs="steps",
    ),
    None,
    Menu(
        "&Scrolling",
        (
            Command("scrolling.automatic", "&Wheel zooms, two fingers pan", group="way", needs=""),
            Command("scrolling.zooms", "Always &zooms", group="way", needs=""),
            Command("scrolling.pans", "Always &pans, and zooms with Ctrl", group="way", needs=""),
        ),
    ),
    Menu(
        "&Theme",
        tuple(
            Command(f"theme.{name.lower()}", f"&{name}", group="theme", needs="")
            for name in ("System", "Light", "Dark")
        ),
    ),
)
_TRACKS = Menu(
    "Trac&ks",
    (
        Command("play", "&Play or pause", "Shift+Space", "play", needs="steps"),
        None,
        _in_set("carry", "Carry to next &frame", "T", "carry", "The selected objects, or all."),
        _in_set("carry_all", "Carry to &the end", "Shift+T", "carry-all", "Again stops it."),
        _in_set("carry_back", "Carry &back one frame", "Y", "carry-back", "The selected, or all."),
        _in_set(
            "carry_back_all", "Carry to the st&art", "Shift+Y", "carry-back-all", "Again stops it."
        ),
        None,
        _in_set("track.join", "&Join tracks", tip="The selected ones, or to a track you choose."),
        _in_set("track.split", "&Split the track here", tip="From this frame on it is a new one."),
        _in_set("track.end", "&End the track here", tip="It goes from all later frames."),
        _in_set("track.redraw", "&Redraw in this frame", tip="What you mark next takes its id."),
        None,
        _in_set("track.link", "&Link objects across frames", tip="With newcomers and divisions."),
    ),
)
_JOBS = (
    Command("accept", "&Accept object", "Return; Enter", "accept", "Lists it and starts the next."),
    Command("previous", "&Previous image", "A", "previous", needs="folder"),
    Command("next", "&Next image", "D", "next", needs="folder"),
    Command(
        "done",
        "Mark &done and go on",
        "Ctrl+Return",
        "done",
        "Accepts its proposals. Again takes the mark back.",
        needs="folder",
    ),
    _TRACKS,
    None,
    Command(
        "propose",
        "Propose &objects",
        tip="Learns from your work, and labels the next images for you to check.",
        group="propose",
        needs="folder",
    ),
    Command(
        "propose_pretrained",
        "Use the pretrained mode&ls",
        group="propose_pretrained",
        needs="folder",
    ),
    Command(
        "propose_all",
        "Propose for all &images",
        icon="carry-all",
        tip="Not only for the next few. Again stops it.",
        group="propose_all",
        needs="folder",
    ),
    Command("propose_rest", "Propose the &rest here", "Shift+R", "find", "More like your objects."),
    Command(
        "accept_all", "Accept all propo&sals", "Shift+Return", "done", "It stays on this image."
    ),
    None,
    Command("export_set", "&Export the set…", "Ctrl+Shift+E", "export", needs="folder"),
    None,
    Command("job.measure", "&Measure", _MEASURE_KEY, "measure", "Counts and sizes.", "measure"),
    Command(
        "measure_folder", "Apply to its f&older", tip="Finds the like of these in every image."
    ),
    Command(
        "table", "Ta&ble of the set", "Ctrl+T", tip="Finds and checks objects.", needs="folder"
    ),
    Command("row.next", "Next &row", "J; F3", needs="steps"),
    Command("row.previous", "Previous ro&w", "Shift+J; Shift+F3", needs="steps"),
    Command("job.cutout", "&Cut out", "Ctrl+K", "cutout", "With a soft edge.", "cutout"),
)
_MENUS = (
    Menu("&File", _FILE),
    Menu("&Edit", _EDIT),
    Menu(
        "&Tools",
        (
            *TOOLS,
            None,
            AREA,
            None,
            Command("smaller", "&Smaller brush", "["),
            Command("larger", "&Larger brush", "]"),
        ),
    ),
    Menu("&Labels", _LABELS),
    Menu("&Objects", _OBJECTS),
    Menu("&View", _VIEW),
    Menu("&Jobs", _JOBS),
    Menu(
        "&Help",
        (
            Command("help", "&Tools and keys", "F1", needs=""),
            Command("about", "&About segapp", needs=""),
        ),
    ),
)


class Commands:
    """Builds the menus. The parts of the window attach what each command does."""

    def __init__(
        self, window: QMainWindow, workspace: Workspace, attach_rest: Callable[[], object]
    ) -> None:
        """Build the actions and the menus.

        `attach_rest` is called when a command is used whose effect is not attached yet.
        """
        self._attach_rest = attach_rest
        self._effects: dict[str, Callable[[], object]] = {}
        self._others: list[tuple[Callable[[], object], Mapping[str, _Effect | None]]] = []
        self._window, self._workspace = window, workspace
        self._actions: dict[str, QAction] = {}
        self._groups: dict[str, QActionGroup] = {}
        self._conditions: dict[str, Callable[[], object]] = {}
        self.table: dict[str, Command] = {}
        self.menus: dict[str, QMenu] = {}
        self._rebound = workspace.preferences.get("keys", dict[str, object]())
        for menu in _MENUS:
            self._fill(window.menuBar().addMenu(menu.title), menu)
        for signal in (workspace.edited, workspace.chosen, workspace.folder_changed):
            signal.connect(self.refresh)

    def __getitem__(self, name: str) -> QAction:
        return self._actions[name]

    def on(
        self, name: str, do: Callable[[], object], when: Callable[[], object] | None = None
    ) -> None:
        """Attach a command's effect, and any further condition on which it is enabled."""
        self._effects[name] = do
        if when:
            self._conditions[name] = when

    def also_enable(self, name: str, when: Callable[[], object]) -> None:
        """Widen the condition on which a command is enabled."""
        usual = self._conditions[name]
        self._conditions[name] = lambda: usual() or when()

    def instead(self, when: Callable[[], object], effects: Mapping[str, _Effect | None]) -> None:
        """Give commands other effects during another kind of work. None disables a command."""
        self._others.append((when, effects))
        self.refresh()

    def refresh(self) -> None:
        present = {"": True, "image": self._workspace.session, "folder": self._workspace.dataset}
        others = self._other_effects()
        for name, command in self.table.items():
            when = self._conditions.get(name)
            if command.needs == "steps":
                self[name].setVisible(name in others)
            possible = present.get(command.needs, name in others) and others.get(name, True)
            self[name].setEnabled(bool(possible and (when is None or when())))

    def rebind(self, keys: dict[str, str]) -> None:
        """Replace the user's own keys. Commands that are not named go back to their defaults."""
        self._rebound = dict(keys)
        self._workspace.remember("keys", keys)
        for command in self.table.values():
            self._bind(command)

    def key_text(self, name: str) -> str:
        text = self[name].shortcut().toString(QKeySequence.SequenceFormat.NativeText)
        return text.replace("Return", "Enter")

    def _do(self, name: str) -> None:
        effect = self._other_effects().get(name)
        if not (effect or name in self._effects):
            self._attach_rest()
        self._workspace.guarded(effect or self._effects[name])

    def _other_effects(self) -> dict[str, _Effect | None]:
        return {
            name: it for when, effects in self._others if when() for name, it in effects.items()
        }

    def _fill(self, menu: QMenu, plan: Menu) -> None:
        self.menus[plan.title.replace("&", "")] = menu
        for entry in plan.entries:
            if entry is None:
                menu.addSeparator()
            elif isinstance(entry, Menu):
                self._fill(menu.addMenu(entry.title), entry)
            else:
                menu.addAction(self._make(entry))

    def _make(self, command: Command) -> QAction:
        action = self._actions[command.name] = QAction(command.text, self._window)
        self.table[command.name] = command
        action.setObjectName(command.name)
        action.triggered.connect(lambda: self._do(command.name))
        action.setIconText(command.text.replace("&", "").removesuffix("…"))
        if command.icon:
            set_icon(action, command.icon)
        action.setCheckable(bool(command.group))
        if command.group and not command.name.endswith(command.group):
            if command.group not in self._groups:
                self._groups[command.group] = QActionGroup(self._window)
            self._groups[command.group].addAction(action)
        self._bind(command)
        return action

    def _bind(self, command: Command) -> None:
        action, keys = self[command.name], str(self._rebound.get(command.name, command.keys))
        action.setShortcuts([QKeySequence(key) for key in keys.split("; ") if key])
        key = f" ({self.key_text(command.name)})" if keys else ""
        tip = command.tip and f"<br>{command.tip}"
        action.setToolTip(f"<nobr><b>{action.iconText()}</b>{escape(key)}{tip}</nobr>")
