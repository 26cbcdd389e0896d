"""`segapp [PATH]`: opens the window, or says why it cannot."""

import builtins
import ctypes
import gc
import os
import sys
from argparse import Namespace
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from segapp._base.errors import SegappError

if TYPE_CHECKING:
    from segapp._session.origin import Origin

_DEBIAN_PACKAGES = (
    "libegl1 libgl1 libglib2.0-0 libdbus-1-3 libfontconfig1 libxkbcommon-x11-0 libxcb-cursor0 "
    "libxcb-icccm4 libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0 "
    "libxcb-xkb1"
)
_NO_WINDOW = "or use a command that needs no window (see segapp --help)"


def run(arguments: Namespace) -> int:
    path: Path | None = arguments.path
    if path is not None and not os.path.exists(path):  # noqa: PTH110 (never raises)
        raise SegappError(f"{path} does not exist; check the name, or see segapp --help.")
    origin = _origin(arguments) if arguments.annotations or arguments.ids else None
    if sys.platform == "linux":
        _check_desktop()
    gc.disable()  # All that loads is kept. The window collects by itself, when that is safe.
    try:
        import_module("PySide6.QtWidgets")
    except ImportError as error:
        raise _cannot_load(error) from None
    # PySide hooks every later import and reads the module's source, for `from __feature__ import`.
    # Nothing here uses that, and it takes a tenth of the launch.
    builtins.__import__ = getattr(builtins, "__orig_import__", builtins.__import__)
    from segapp._gui import run as run_window

    return run_window(None if path is None else str(path), arguments.page, origin)


def _origin(arguments: Namespace) -> "Origin | None":
    from segapp._session.origin import Origin

    if not (arguments.path and arguments.path.is_dir()):
        raise SegappError("--from and --ids are for a folder of images; name the folder first.")
    if arguments.annotations and not os.path.exists(arguments.annotations):  # noqa: PTH110
        raise SegappError(f"{arguments.annotations} does not exist; check the name and the folder.")
    return Origin.named(arguments.annotations, arguments.ids)


def _check_desktop() -> None:
    """Refuse with a sentence if no window can be opened here.

    Qt aborts the process where it has no display or lacks a library, so look first.
    """
    platform = os.environ.get("QT_QPA_PLATFORM", "")
    if platform not in ("", "xcb") or (not platform and os.environ.get("WAYLAND_DISPLAY")):
        return
    display = os.environ.get("DISPLAY")
    if not display:
        raise SegappError(f"There is no display for the window; run it on a desktop, {_NO_WINDOW}.")
    qt = find_spec("PySide6")
    plugin = (
        Path(qt.origin).parent / "Qt/plugins/platforms/libqxcb.so" if qt and qt.origin else None
    )
    try:
        if plugin and plugin.exists():
            ctypes.CDLL(str(plugin))
        xcb = ctypes.CDLL("libxcb.so.1")
    except OSError as error:
        raise _cannot_load(error) from None
    xcb.xcb_connect.restype = ctypes.c_void_p
    connection = ctypes.c_void_p(xcb.xcb_connect(None, None))
    if xcb.xcb_connection_has_error(connection):
        raise SegappError(f"The display {display} does not answer; check DISPLAY, {_NO_WINDOW}.")
    # The connection stays open: a bare X server resets, and refuses Qt, when its last client goes.


def _cannot_load(error: Exception) -> SegappError:
    if isinstance(error, ModuleNotFoundError) or sys.platform != "linux":
        return SegappError(f"Qt does not load ({error}); run pip install PySide6-Essentials.")
    return SegappError(
        f"Qt needs a system library ({str(error).partition(':')[0]}); on Debian or Ubuntu, run "
        f"sudo apt-get install {_DEBIAN_PACKAGES}"
    )
