"""PyInstaller's own hook, less the plugins that bring GTK, embedded screens or GPL-only modules."""

import re
from pathlib import Path

from PyInstaller.utils.hooks.qt import add_qt6_dependencies

_UNWANTED = re.compile(
    r"/(egldeviceintegrations|generic)/|q(gtk3|eglfs|linuxfb|minimalegl|vnc|vkkhr|pdf|tvirtualkey)"
)

hiddenimports, binaries, datas = add_qt6_dependencies(__file__)
binaries = [
    (source, folder)
    for source, folder in binaries
    if not _UNWANTED.search(Path(folder, Path(source).name).as_posix())
]
