"""Opens a folder with a COCO file of 100 MB in the real window, and moves through it."""

import json
import os
import statistics
import tempfile
import time
from pathlib import Path

from PySide6.QtWidgets import QApplication

from benchmarks.probes import make_coco
from benchmarks.report import print_table, timed
from segapp._gui.shell.window import MainWindow
from segapp._session.origin import Origin
from tests.gui.driver import User

_IMAGES = 20_000


def _review(folder: Path, origin: Origin | None) -> tuple[float, float, float]:
    """Seconds to open, the longest stall meanwhile, and the median time from D to the picture."""
    window = MainWindow()
    window.show()
    user, stall = User(window), 0.0
    user.open(folder.parent / "photo.jpg")
    began = last = time.perf_counter()
    user.editor.opener.open(folder, origin=origin)
    while not (user.workspace.dataset and user.workspace.session):
        QApplication.processEvents()
        time.sleep(0.004)
        stall, last = max(stall, time.perf_counter() - last - 0.004), time.perf_counter()
    steps = []
    for _ in range(20):
        user.settle()
        steps.append(
            timed(lambda: (user.key("D"), user.wait_until(lambda: user.canvas.is_current)))[1]
        )
    window.close()
    return last - began, stall, statistics.median(steps)


def main() -> None:
    app = QApplication([])
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["SEGAPP_HOME"] = scratch
        coco = make_coco(Path(scratch), _IMAGES)
        parse = timed(lambda: len(json.loads(coco.read_bytes())))[1]
        rows = []
        for title, origin in (
            ("None", None),
            (f"COCO, {coco.stat().st_size / 1e6:.0f} MB", Origin(coco)),
        ):
            opening, stall, step = _review(Path(scratch, "images"), origin)
            rows.append(
                (title, f"{opening:.1f} s", f"{1000 * stall:.0f} ms", f"{1000 * step:.0f} ms")
            )
    print_table(("Annotations", "Opening", "Longest stall", "Next image"), rows)
    print(f"json.loads alone takes {parse:.1f} s.")
    app.quit()


if __name__ == "__main__":
    main()
