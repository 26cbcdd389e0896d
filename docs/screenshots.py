"""Makes the manual's pictures by working the real window.

    python -m docs.screenshots [SCENE ...]

The photo is scikit-image's CC0 `coffee`, and the other images are simulated. It needs no display
and no pretrained model.
"""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from PySide6.QtCore import QEvent
from PySide6.QtWidgets import QApplication
from scipy.interpolate import make_splprep
from skimage import data

import segapp
from docs import simulated
from segapp._gui.shell.window import MainWindow
from tests.gui.driver import LEFT, NONE, User, pixels_of

IMAGES = Path(__file__).with_name("images")
_SIZE, _ANIMATION_SIZE = (1280, 800), (1100, 720)
_SAUCER = [(150, 135), (105, 215), (140, 305), (270, 355), (400, 330), (455, 240), (440, 165)]
_TABLE = [(150, 25), (50, 120), (35, 280), (110, 375)], [(410, 25), (520, 130), (500, 365)]
_CUP = [(185, 110), (235, 40), (330, 40), (370, 120), (300, 215), (225, 265)]
_SHADOW = [(95, 320), (170, 385), (290, 396), (400, 380), (455, 335)]

# A picture of the window, and how many milliseconds the animation shows it.
Frames = Iterator[tuple[Image.Image, int]]


def first_mask(user: User, _: Path) -> None:
    _open_sample(user, "sample")
    _shoot(user, "first-mask")


def window(user: User, _: Path) -> None:
    user.window.resize(_SIZE[0], 860)
    _open_sample(user, "paper_sample")
    _shoot(user, "window")


def cutout(user: User, _: Path) -> None:
    _open_sample(user, "sample")
    user.command("job.cutout")
    _shoot(user, "cutout")


def dataset(user: User, folder: Path) -> None:
    user.command("theme.dark")
    _open_trays(user, folder, labelled=1)
    for _ in _propose(user, images=2):
        pass
    _shoot(user, "dataset")


def review(user: User, folder: Path) -> None:
    _open_trays(user, folder, labelled=8, mistakes={(2, 3): "pea", (5, 1): "chickpea"})
    user.command("table")
    user.settle()
    user.editor.show_job("measure").table.views.setCurrentIndex(1)
    _shoot(user, "review")


def measure(user: User, folder: Path) -> None:
    pixels, centres = simulated.cells(np.random.default_rng(3))
    scale = {"resolution": (4, 4), "metadata": {"unit": "um"}}
    tifffile.imwrite(folder / "cells.tif", pixels, imagej=True, **scale)
    user.open(folder / "cells.tif")
    user.command("job.measure")
    for x, y in (centres[2], centres[11], centres[21]):
        user.paint(1, [(x - 12, y - 5), (x + 12, y + 5)])
    user.paint(0, [(20, 150), (20, 550), (600, 555)])
    user.choose_label(1)
    _shoot(user, "measure")


def volume(user: User, folder: Path) -> None:
    stack, centres = simulated.nuclei(np.random.default_rng(1))
    metadata = {"axes": "ZYX", "spacing": 0.5, "unit": "um"}
    tifffile.imwrite(
        folder / "nuclei.tif", stack, imagej=True, resolution=(4, 4), metadata=metadata
    )
    user.open(folder / "nuclei.tif")
    user.editor.sidebar.finding.modes["similar"].click()
    for _, y, x in centres[:3]:
        user.paint(1, [(x - 6, y - 3), (x + 6, y + 3)])
    user.paint(0, [(2, 40), (2, 147), (120, 147)])
    user.choose_label(1)
    user.settle()
    user.command("linked")
    _shoot(user, "volume")


def clip(user: User, folder: Path) -> None:
    """Three seeds roll across a cloth."""
    for at in range(16):
        seeds = [
            simulated.Seed("bean", 110 + 11 * at, 110 + 3 * at, at / 10),
            simulated.Seed("pea", 500 - 8 * at, 200 + 2 * at, 0),
            simulated.Seed("chickpea", 150 + 7 * at, 340 - 2 * at, at / 5),
        ]
        photo, numbers = simulated.tray(seeds, np.random.default_rng(0))
        path = _write(folder / "clip" / f"{at:03}.png", photo)
        if at == 0:
            marked = path, seeds, numbers
    _label(*marked)
    user.open(folder / "clip")
    user.command("names")
    for _ in range(10):
        user.command("carry")
        user.wait_until(lambda: not user.editor.carrying.is_running)
        user.settle()
    _shoot(user, "clip")


def animation(user: User, folder: Path) -> None:
    """The paper's solver after each stroke, and then proposals for a folder."""
    user.window.resize(*_ANIMATION_SIZE)
    solving = list(_solve_as_in_the_paper(user, folder))
    user.command("paper")
    user.editor.sidebar.sections["Solver"].heading.click()
    _open_trays(user, folder, labelled=1)
    proposing = list(_propose(user, images=3))
    first, *rest = (picture for part in (solving, proposing) for picture in _quantised(part))
    durations = [duration for _, duration in (*solving, *proposing)]
    first.save(IMAGES / "demo.gif", save_all=True, append_images=rest, duration=durations, loop=0)


def _solve_as_in_the_paper(user: User, folder: Path) -> Frames:
    user.open(_write(folder / "coffee.png", data.coffee()))
    user.command("paper")
    user.editor.sidebar.sections["Find"].heading.click()
    yield _grab(user), 600
    for row, points in ((1, _SAUCER), (1, _CUP), (0, _TABLE[0]), (0, _TABLE[1]), (0, _SHADOW)):
        user.choose_label(row)
        first, *rest = (user.place(*point) for point in _curve(points))
        user.mouse(QEvent.Type.MouseButtonPress, first, LEFT, LEFT)
        for position in rest:
            user.mouse(QEvent.Type.MouseMove, position, NONE, LEFT)
            yield _grab(user), 40
        user.mouse(QEvent.Type.MouseButtonRelease, rest[-1], LEFT)
        user.settle()
        if row == 0:
            yield from _replay(user, steps=7)
        yield _grab(user), 500
    yield _grab(user), 1000
    user.editor.sidebar.sections["Find"].heading.click()


def _replay(user: User, steps: int) -> Frames:
    """Some frames of the last solve, most of them from its start, where most changes."""
    stream = user.editor.stream
    count = len(stream.frames)
    for position in np.unique(np.geomspace(1, count, steps).astype(int)):
        stream.scrub(position - 1)
        yield _grab(user), 160
    stream.scrub(count)


def _propose(user: User, images: int) -> Frames:
    """Switch proposals on, and accept those of some images."""
    user.window.setProperty("declined pretrained models", True)
    user.command("names")
    user.command("propose")
    for shown in range(images + 1):
        if shown:
            user.command("done")
        user.settle()
        user.wait_until(lambda: not user.editor.proposing.is_busy, 120)
        yield _still(user), 1600


def _quantised(frames: list[tuple[Image.Image, int]]) -> Iterator[Image.Image]:
    """With one palette and no dithering, so that each frame stores only what has changed."""
    samples = [frames[at][0] for at in (0, len(frames) // 2, -1)]
    palette = Image.fromarray(np.vstack(samples)).quantize(160, Image.Quantize.MAXCOVERAGE, 3)
    return (picture.quantize(palette=palette, dither=Image.Dither.NONE) for picture, _ in frames)


def _open_sample(user: User, command: str) -> None:
    user.command(command)
    user.settle()


def _open_trays(
    user: User, folder: Path, labelled: int, mistakes: dict[tuple[int, int], str] | None = None
) -> None:
    """Open a folder whose first images are labelled. `mistakes` are by image and by seed."""
    rng = np.random.default_rng(4)
    for image in range(8):
        seeds = simulated.scattered(rng)
        photo, numbers = simulated.tray(seeds, rng)
        path = _write(folder / "trays" / f"tray-{'abcdefgh'[image]}.png", photo)
        if image < labelled:
            names = ((mistakes or {}).get((image, at), seed.name) for at, seed in enumerate(seeds))
            _label(path, [seed._replace(name=next(names)) for seed in seeds], numbers)
    user.open(folder / "trays")


def _label(path: Path, seeds: list[simulated.Seed], numbers: np.ndarray) -> None:
    project = segapp.Dataset.open(path.parent)[path.name]
    for number, seed in enumerate(seeds, start=1):
        project.add(numbers == number, seed.name)
    project.save()


def _curve(points: list[tuple[int, int]], count: int = 12) -> list[list[float]]:
    spline, _ = make_splprep(np.transpose(points), s=0, k=min(3, len(points) - 1))
    return spline(np.linspace(0, 1, count)).T.tolist()


def _write(path: Path, pixels: np.ndarray) -> Path:
    path.parent.mkdir(exist_ok=True)
    Image.fromarray(pixels).save(path)
    return path


def _grab(user: User) -> Image.Image:
    for _ in range(5):  # Each level of nested layouts takes a turn of its own.
        QApplication.processEvents()
    user.wait_until(lambda: user.canvas.is_current)
    return Image.fromarray(pixels_of(user.window.grab().toImage()))


def _still(user: User) -> Image.Image:
    """The window at rest, with its thumbnails drawn and no pointer on the image."""
    user.canvas.leaveEvent(None)
    user.canvas.setFocus()
    for _ in range(2):
        user.settle()
        _grab(user)
        later = time.monotonic() + 0.6
        user.wait_until(lambda later=later: time.monotonic() > later)
    return _grab(user)


def _shoot(user: User, name: str) -> None:
    _still(user).save(IMAGES / f"{name}.webp", quality=85, method=6)


def main() -> None:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    _app = QApplication([])
    scenes = first_mask, window, cutout, dataset, review, measure, volume, clip, animation
    for scene in scenes:
        if sys.argv[1:] and scene.__name__ not in sys.argv:
            continue
        with tempfile.TemporaryDirectory() as folder:
            os.environ["SEGAPP_HOME"] = folder
            (shown := MainWindow()).show()
            shown.resize(*_SIZE)
            user = User(shown)
            user.command("theme.light")
            user.workspace.remember("object model wanted", "no")
            scene(user, Path(folder))
            shown.close()


if __name__ == "__main__":
    main()
