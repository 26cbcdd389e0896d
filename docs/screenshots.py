"""Makes docs/images by working the real window: `python -m docs.screenshots [SCENE ...]`.

The pictures are scikit-image's CC0 `coffee`, `chelsea` and `cell`. No display is needed.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from PySide6.QtCore import QEvent
from PySide6.QtWidgets import QApplication
from scipy.interpolate import make_splprep
from skimage import data

from segapp._gui.shell.window import MainWindow
from tests.gui.driver import LEFT, NONE, User, pixels_of

IMAGES = Path(__file__).with_name("images")
_SAUCER = [(150, 135), (105, 215), (140, 305), (270, 355), (400, 330), (455, 240), (440, 165)]
_TABLE = [(150, 25), (50, 120), (35, 280), (110, 375)], [(410, 25), (520, 130), (500, 365)]
_CUP = [(185, 110), (235, 40), (330, 40), (370, 120), (300, 215), (225, 265)]
_SHADOW = [(95, 320), (170, 385), (290, 396), (400, 380), (455, 335)]
_SPOON = [(385, 215), (372, 260), (355, 305)]
_STORY = ((1, _SAUCER), (0, _TABLE[0]), (0, _TABLE[1]), (0, _SHADOW), (2, _CUP), (1, _SPOON))


def _curve(points: list[tuple[int, int]], count: int = 18) -> list[list[float]]:
    spline, _ = make_splprep(np.transpose(points), s=0, k=min(3, len(points) - 1))
    return spline(np.linspace(0, 1, count)).T.tolist()


def _grab(user: User) -> Image.Image:
    for _ in range(5):  # Each level of nested layouts takes a turn of its own.
        QApplication.processEvents()
    user.wait_until(lambda: user.canvas.is_current)
    return Image.fromarray(pixels_of(user.window.grab().toImage()))


def _shoot(user: User, name: str) -> None:
    user.settle()
    user.canvas.leaveEvent(None)
    user.canvas.setFocus()
    _grab(user).save(IMAGES / f"{name}.png", optimize=True)


def _write(path: Path, pixels: np.ndarray) -> Path:
    path.parent.mkdir(exist_ok=True)
    Image.fromarray(pixels).save(path)
    return path


def animation(user: User, folder: Path) -> None:
    """Each solve is shown by the window's own slowed replay."""
    frames: list[tuple[Image.Image, int]] = []
    user.window.resize(1120, 760)
    user.open(_write(folder / "demo" / "coffee.png", data.coffee()))
    user.editor.sidebar.sections["Solver"].heading.click()
    user.editor.sidebar.sections["Find"].heading.click()
    frames.append((_grab(user), 700))
    for row, points in _STORY:
        if row == len(user.state.labels):
            user.command("label.add")
            for at, name in ((1, "Saucer"), (2, "Cup")):
                user.editor.sidebar.labels.list.item(at).setText(name)
        user.choose_label(row)
        first, *rest = (user.place(*point) for point in _curve(points))
        user.mouse(QEvent.Type.MouseButtonPress, first, LEFT, LEFT)
        for position in rest:
            user.mouse(QEvent.Type.MouseMove, position, NONE, LEFT)
            frames.append((_grab(user), 40))
        user.mouse(QEvent.Type.MouseButtonRelease, rest[-1], LEFT)
        user.settle()
        stream, shown = user.editor.stream, []
        user.window.commands["replay"].trigger()
        while stream.replaying:
            if stream.frame not in shown:
                shown.append(stream.frame)
                frames.append((_grab(user), 70))
            QApplication.processEvents()
            time.sleep(0.005)
        frames.append((_grab(user), 600))
    pictures, durations = zip(*frames, (frames[-1][0], 2000), strict=True)
    # One palette and no dithering, so that each frame stores only what has changed.
    both = Image.fromarray(np.vstack([pictures[0], pictures[-1], pictures[len(pictures) // 2]]))
    palette = both.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=3)
    first, *rest = (it.quantize(palette=palette, dither=Image.Dither.NONE) for it in pictures)
    first.save(IMAGES / "demo.gif", save_all=True, append_images=rest, duration=durations, loop=0)
    for title in ("Solver", "Find"):
        user.editor.sidebar.sections[title].heading.click()


def window(user: User, _: Path) -> None:
    user.window.resize(1280, 890)
    user.command("sample")
    user.settle()
    for title in ("Solver", "Find"):
        user.editor.sidebar.sections[title].heading.click()
    user.command("tool.box")
    user.drag([(66, 10), (488, 394)])
    user.command("tool.pin")
    user.paint(0, _curve([(420, 66), (432, 85), (432, 104)]))
    user.command("tool.brush")
    user.paint(0, _curve(_SHADOW))
    user.choose_label(1)
    _shoot(user, "window")
    for title in ("Solver", "Find"):
        user.editor.sidebar.sections[title].heading.click()
    user.editor.show_job("cutout")
    _shoot(user, "cutout")
    user.editor.show_job(None)


def dataset(user: User, folder: Path) -> None:
    cat, cup, images = data.chelsea(), data.coffee(), folder / "photos"
    views = [cup[:, ::-1], cat, cup, cat[:, ::-1], cup[:300, 100:480], cat[40:, 60:400]]
    for number, pixels in enumerate(views, start=1):
        _write(images / f"photo-{number}.png", pixels)
    (folder / "classes.txt").write_text("eye\nnose\ncup\n")
    user.command("theme.dark")
    user.open(images)
    user.editor.exchange.import_classes(folder / "classes.txt")
    user.settle()
    user.command("tool.box")
    user.paint(3, [(112, 10), (534, 394)])
    user.command("accept")
    user.settle()
    user.command("next")
    user.settle()
    for row, box in ((1, [(130, 80), (212, 152)]), (1, [(290, 104), (348, 166)])):
        user.paint(row, box)
        user.command("accept")
        user.settle()
    user.paint(2, [(222, 220), (302, 275)])
    _shoot(user, "dataset")
    user.command("theme.light")
    user.command("tool.brush")


def clip(user: User, folder: Path) -> None:
    """The camera pans across the photo."""
    for number in range(12):
        _write(folder / "clip" / f"{number:03}.png", data.coffee()[:, 5 * number :][:, :540])
    user.open(folder / "clip")
    user.command("tool.box")
    user.paint(1, [(66, 10), (488, 394)])
    user.command("tool.brush")
    user.paint(0, _curve(_SHADOW))
    user.choose_label(1)
    for _ in range(5):
        user.command("carry")
        user.wait_until(lambda: not user.editor.carrying.is_running)
    _shoot(user, "clip")


def measure(user: User, folder: Path) -> None:
    """Copies of the one cell, at several sizes, make a field of them."""
    rng, field = np.random.default_rng(3), np.zeros((700, 900), np.float32)
    cell = Image.fromarray(data.cell()[285:465, 338:518])
    centres = [
        (x + 65 * (y // 130 % 2), y) for y in range(85, 650, 130) for x in range(85, 800, 135)
    ]
    centres = np.add(centres, rng.integers(-16, 17, (len(centres), 2))).tolist()
    for x, y in centres:
        half = int(rng.integers(32, 62))
        patch = np.array(cell.resize((2 * half,) * 2).rotate(90 * rng.integers(4)), np.float32)
        fade = np.clip(5 - 5 * np.hypot(*np.ogrid[-half:half, -half:half]) / half, 0, 1)
        field[y - half : y + half, x - half : x + half] += np.maximum(patch - 68, 0) * fade
    pixels = (8 * (field + 68 + rng.normal(0, 4, field.shape))).astype(np.uint16)
    scale = {"resolution": (1 / 0.25, 1 / 0.25), "metadata": {"unit": "um"}}
    tifffile.imwrite(folder / "cells.tif", pixels, imagej=True, **scale)
    user.open(folder / "cells.tif")
    user.editor.show_job("measure")
    for x, y in (centres[7], centres[15]):
        user.paint(1, [(x - 14, y - 6), (x + 14, y + 6)])
    user.paint(0, [(20, 150), (20, 680), (500, 685)])
    _shoot(user, "measure")
    user.editor.show_job(None)


def main() -> None:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    IMAGES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["SEGAPP_HOME"] = folder
        _app = QApplication([])
        (shown := MainWindow()).show()
        user = User(shown)
        user.command("theme.light")
        user.workspace.remember("object model wanted", "no")
        for scene in (animation, window, dataset, clip, measure):
            if scene.__name__ in sys.argv or len(sys.argv) == 1:
                scene(user, Path(folder))
            shown.resize(1280, 820)
        shown.close()


if __name__ == "__main__":
    main()
