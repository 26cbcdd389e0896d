"""The time from starting a process to its window being drawn, beside a bare PySide6 window's."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from benchmarks.report import print_table
from segapp._base.assets import asset_path

_ROUNDS = 9
# Stands in for the event loop, and ends the process once the window is drawn and `ready`.
_PROBE = """
import os, time
from PySide6.QtWidgets import QApplication, QMainWindow

def until_usable(*_):
    window = next(it for it in QApplication.topLevelWidgets() if isinstance(it, QMainWindow))
    while not (window.windowHandle().isExposed() and {ready}):
        QApplication.processEvents()
        time.sleep(0.001)
    QApplication.processEvents()
    print(flush=True)
    os._exit(0)

QApplication.exec = until_usable
{start}
"""
_BARE = "app = QApplication([]); window = QMainWindow(); window.show(); app.exec()"
_APP = "from segapp._cli import main; main({})"
_CASES = {
    "A bare PySide6 window": (_BARE, "True"),
    "`segapp`": (_APP.format([]), "True"),
    "`segapp IMAGE`, until the image can be painted on": (
        _APP.format([str(asset_path("sample.png"))]),
        "window.workspace.session and window.editor.canvas.is_current",
    ),
}


def _launch(start: str, ready: str, home: str) -> float:
    command = [sys.executable, "-c", _PROBE.format(start=start, ready=ready)]
    # The first round leaves the bytecode that any install has.
    environment = os.environ | {"SEGAPP_HOME": home, "PYTHONDONTWRITEBYTECODE": ""}
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        if not process.stdout.readline():
            raise SystemExit("The window did not open; a display is needed, such as xvfb-run's.")
        return time.perf_counter() - began


def main() -> None:
    with tempfile.TemporaryDirectory() as home:
        rounds = [[_launch(*case, home) for case in _CASES.values()] for _ in range(_ROUNDS)]
    medians = [statistics.median(times) for times in zip(*rounds, strict=True)]
    print_table(
        ["Launch", "Time", "Ratio"],
        (
            [name, f"{seconds:.2f} s", f"{seconds / medians[0]:.1f}×"]
            for name, seconds in zip(_CASES, medians, strict=True)
        ),
    )


if __name__ == "__main__":
    main()
