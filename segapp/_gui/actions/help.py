"""The Help menu, and the dialog of keys."""

from PySide6.QtWidgets import QMessageBox, QWidget

from segapp import __version__
from segapp._gui.actions.commands import AREA, TOOLS, Commands

_ABOUT = f"""<h3>segapp {__version__}</h3>
<p>Interactive image segmentation by ℓp-box ADMM (Wu and Ghanem).</p>
<p>MIT licence. It uses Qt through PySide6, under the LGPL.
The sample photo is by Rachel Michetti (CC0).</p>"""
_BASICS = """<h3>Click or paint on the object</h3>
<p>The mask follows each mark. Paint what is missing, and right-drag over what is too much.
Your work saves itself.</p>
<p>Pins, keep apart and area limits are hard constraints: the mask always obeys them.</p>"""
_OTHERS = (
    "label.swap",
    "label.find",
    "smaller",
    "larger",
    "hide_overlay",
    "fit",
    "replay",
    "accept",
    "export",
)


def connect(commands: Commands, window: QWidget) -> None:
    def edit_keys() -> None:
        from segapp._gui.actions.keys import KeysDialog

        KeysDialog(window, commands).open()

    def show_help() -> None:
        tools = [tool.name for tool in TOOLS if tool]
        tools.insert(tools.index("tool.apart") + 1, AREA.name)
        rows = "".join(
            f"<tr><td><b>{commands.key_text(name)}</b></td><td>{commands[name].iconText()}</td>"
            f"<td>{commands.table[name].tip}</td></tr>"
            for name in (*tools, *_OTHERS)
        )
        text = f"{_BASICS}<table cellspacing=6 style='white-space: nowrap'>{rows}</table>"
        QMessageBox(QMessageBox.Icon.NoIcon, "Tools and keys", text, parent=window).open()

    commands.on("keys", edit_keys)
    commands.on("help", show_help)
    commands.on("about", lambda: QMessageBox.about(window, "About segapp", _ABOUT))
