"""Drives the real window: how soon it answers a stroke, and how it copes with 24 megapixels.

With the argument `memory`, it paints 500 strokes instead. With `objects`, it only edits objects,
and with `volume` it edits those of a 512³ volume.
"""

import operator
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np
import psutil
import tifffile
from PIL import Image
from PySide6.QtCore import QEvent, QPointF
from PySide6.QtWidgets import QApplication

from benchmarks import datasets
from benchmarks.accuracy import grab_cut
from benchmarks.report import print_table, timed
from segapp._gui.shell.window import MainWindow
from segapp._model.labels import BACKGROUND, BACKGROUND_MARK
from segapp._model.mask import Mask
from segapp._model.object import Object
from segapp._session.solve.warmup import warm_up_the_rest
from tests.gui.driver import LEFT, MIDDLE, NONE, User

_LARGE = (6000, 4000)
_PRESS, _MOVE, _RELEASE = (
    QEvent.Type.MouseButtonPress,
    QEvent.Type.MouseMove,
    QEvent.Type.MouseButtonRelease,
)


def _save(case: datasets.Case, path: Path, size: tuple[int, int] | None = None) -> Path:
    pixels = case.image
    if size:
        pixels = np.array(Image.fromarray(pixels).resize(size, Image.Resampling.BICUBIC), np.int16)
        pixels += np.random.default_rng(0).integers(-5, 6, pixels.shape, np.int8)
    Image.fromarray(pixels.clip(0, 255).astype(np.uint8)).save(path)
    return path


def _first_frame(user: User, case: datasets.Case, path: Path) -> float:
    """From the release of the stroke that first makes a solve possible, until a frame is drawn."""
    user.open(path)
    session, scale = user.workspace.session, np.divide(user.state.shape, case.seeds.shape)
    for row, seed in ((1, 1), (0, 2)):
        points = (np.argwhere(case.seeds == seed)[::5] * scale)[:, ::-1].tolist()
        user.choose_label(row)
        user.mouse(_PRESS, user.place(*points[0]), LEFT, LEFT)
        for point in points:  # The data set's strokes are pixels, not paths for a mouse.
            session.painting.line(point, point, 3 * scale[0])
        user.canvas.refresh()
        user.settle()
        began = time.perf_counter()
        user.mouse(_RELEASE, user.place(*points[0]), LEFT)
    assert BACKGROUND_MARK in user.state.prompts.strokes.counts
    user.wait_until(lambda: user.editor.stream.frame or not session.solver.solving)
    user.wait_until(lambda: user.canvas.is_current)
    seconds = time.perf_counter() - began
    user.settle()
    return seconds


def _stalls(events: Iterable[object]) -> list[float]:
    """The length of each turn of the event loop. A turn takes one event, as a 250 Hz mouse's."""
    turns, last = [], time.perf_counter()
    for _ in events:
        QApplication.processEvents()
        time.sleep(0.004)
        turns.append((now := time.perf_counter()) - last - 0.004)
        last = now
    return turns


def _drag(user: User, start: QPointF, step: QPointF, count: int, button=LEFT) -> Iterator[None]:
    yield user.mouse(_PRESS, start, button, button)
    for moved in range(1, count + 1):
        yield user.mouse(_MOVE, start + step * moved, NONE, button)
    yield user.mouse(_RELEASE, start + step * count, button)


def _true_strokes(user: User, case: datasets.Case, moves: int) -> Iterator[Iterator[None]]:
    """Strokes at random places, each with the label that the truth has all along it."""
    rng, step = np.random.default_rng(0), QPointF(2, 1)
    scale = np.divide(case.truth.shape[::-1], _LARGE)
    while True:
        start = user.place(*rng.uniform((100, 100), np.subtract(_LARGE, 700)))
        points = [user.canvas.view.to_image(start + step * moved) for moved in range(moves + 1)]
        columns, rows = (points * scale).astype(int).T
        if (truth := set(case.truth[rows, columns])) in ({1}, {2}):
            user.workspace.choose_label(1 if truth == {1} else BACKGROUND)
            yield _drag(user, start, step, moves)


def _painting(user: User, case: datasets.Case) -> Iterator[None]:
    user.command("solve")
    for stroke in islice(_true_strokes(user, case, 40), 12):
        yield from stroke
    while user.workspace.busy:
        yield


def _panning(user: User) -> Iterator[None]:
    user.canvas.zoom_to(0.6)
    for way in (1, -1) * 2:
        yield user.command("solve")
        yield from _drag(user, QPointF(450, 350), QPointF(9, 5) * way, 60, MIDDLE)


def _zooming(user: User) -> Iterator[None]:
    user.canvas.fit()
    for way in (1, -1) * 3:
        yield user.command("solve")
        for _ in range(22):
            yield user.wheel(QPointF(450, 350), way)


def _undoing(user: User) -> Iterator[None]:
    user.canvas.fit()
    for name in ["undo"] * 12 + ["redo"] * 12:
        yield user.command(name)
        yield


def _cancel_delay(user: User, after: float) -> float:
    """From a stroke's release until the solve that it replaces has left its thread."""
    user.command("solve")
    running = user.workspace.tasks._entries[-1].run
    until = time.perf_counter() + after
    user.wait_until(lambda: time.perf_counter() > until)
    user.paint(0, [(40 + 2000 * after, 40)])
    _, seconds = timed(lambda: user.wait_until(lambda: not running.is_alive()))
    return seconds


def _banana() -> datasets.Case:
    return next(it for it in datasets.grabcut() if it.name == "banana1")


def _memory(user: User, folder: Path) -> None:
    """Every third stroke is undone, and every 25th is left to be solved and saved."""
    case, rows = _banana(), []
    _first_frame(user, case, _save(case, folder / "large.bmp", _LARGE))
    for count, stroke in enumerate(islice(_true_strokes(user, case, 4), 500), start=1):
        _stalls(stroke)
        if count % 3 == 0:
            user.command("undo")
        if count % 25 == 0:
            user.settle()
        if count % 100 == 0:
            rows.append(f"{psutil.Process().memory_info().rss / 1e6:.0f} MB")
    print_table(["Strokes at 24 MP", *map(str, range(100, 501, 100))], [["Memory", *rows]])


def _small_photos(user: User, folder: Path) -> None:
    cases = datasets.grabcut()[::4]
    _first_frame(user, cases[0], _save(cases[0], folder / "warm-up.bmp"))
    ours = [_first_frame(user, it, _save(it, folder / f"{it.name}.bmp")) for it in cases]
    peers = [timed(lambda case=case: grab_cut(case, case.seeds))[1] for case in cases]
    ratio = statistics.median(np.divide(ours, peers))
    print_table(
        ["Photos", "Stroke released to first frame drawn", "OpenCV grabCut", "Ratio"],
        [[len(cases), _ms(np.median(ours)), _ms(np.median(peers)), f"{ratio:.2f}×"]],
    )


def _large_photo(user: User, folder: Path) -> None:
    case = _banana()
    first = {
        name: min(
            _first_frame(user, case, _save(case, folder / f"{name}{n}.bmp", size)) for n in range(2)
        )
        for name, size in (("small", None), ("large", _LARGE))
    }
    rows = [["First frame", f"{_ms(first['large'])}; {_ms(first['small'])} at 0.3 MP"]]
    actions = {
        "painting": _painting(user, case),
        "undoing": _undoing(user),
        "panning": _panning(user),
        "zooming": _zooming(user),
    }
    for name, events in actions.items():
        turns = _stalls(events)
        user.settle()
        rows.append(
            [f"Longest stall, {name}", f"{_ms(max(turns))}; median {_ms(np.median(turns))}"]
        )
    delays = [_cancel_delay(user, after) for after in (0.02, 0.1, 0.2, 0.4, 0.8)]
    user.settle()
    rows.append(
        ["A replaced solve ends after", f"{_ms(np.median(delays))}; at worst {_ms(max(delays))}"]
    )
    print_table(["At 24 MP", "Measured"], rows)


def _folders(user: User, folder: Path) -> None:
    rows, photo = [], _save(datasets.grabcut()[0], folder / "photo.jpg")
    for count in (10, 10_000):
        (images := folder / f"set of {count}").mkdir()
        for number in range(count):
            (images / f"{number}.jpg").hardlink_to(photo)

        def until_drawn(start: Callable[[], object], name: str, images: Path = images) -> None:
            start()
            user.wait_until(
                lambda: (it := user.workspace.session) and it.source.path == images / name
            )
            user.wait_until(lambda: user.canvas.is_current)

        _, opening = timed(
            lambda it=images: until_drawn(lambda: user.editor.opener.open(it), "0.jpg")
        )
        user.settle()
        _, stepping = timed(lambda: until_drawn(lambda: user.command("next"), "1.jpg"))
        user.settle()
        rows.append([f"{count:,}", _ms(opening), _ms(stepping)])
    print_table(["Images in the folder", "First image drawn", "Next image drawn"], rows)


def _blobs(count: int, radii: tuple[int, int], shape: tuple[int, int]) -> Iterator[Object]:
    """Wavy discs at random places, so that many overlap."""
    rng = np.random.default_rng(0)
    for radius in rng.integers(*radii, count).tolist():
        ys, xs = np.ogrid[-radius:radius, -radius:radius]
        edge = radius * (0.85 + 0.15 * np.sin(5 * np.arctan2(ys, xs) + rng.uniform(0, 6)))
        top, left = rng.integers(0, np.subtract(shape, 2 * radius)).tolist()
        yield Object(0, 1, Mask.of(np.hypot(xs, ys) < edge, (top, left)))


def _until_idle(user: User) -> Iterator[None]:
    yield
    while not user.canvas.is_current or user.workspace.busy:
        yield


def _object_edits(user: User) -> dict[str, list[float]]:
    """Each action's turns last until it is drawn and saved."""
    turns: dict[str, list[float]] = {}

    def do(name: str, action: Callable[[], object]) -> None:
        events = chain(map(operator.call, [action]), _until_idle(user))
        turns.setdefault(name, []).extend(_stalls(events))

    user.command("tool.select")
    for it in user.state.objects.items[:: len(user.state.objects) // 10]:
        left, top, right, bottom = it.box.rect
        do("Selecting", partial(user.click, (left + right) // 2, (top + bottom) // 2))
        do("Deleting", partial(user.command, "object.delete"))
        do("Undoing", partial(user.command, "undo"))
    do("Selecting all", partial(user.command, "object.all"))
    do("Deleting all", partial(user.command, "object.delete"))
    do("Undoing that", partial(user.command, "undo"))
    return turns


def _many_objects(user: User, folder: Path) -> None:
    rows = []
    for count, radii in ((300, (40, 400)), (20_000, (6, 13))):
        user.open(_save(_banana(), folder / f"{count}.bmp", (4000, 3000)))
        user.workspace.live.paste(user.state.labels, [*_blobs(count, radii, user.state.shape)])
        user.workspace.live.select(())
        user.settle()
        turns = _object_edits(user)
        rows.append([f"{count:,}", *(_ms(max(it)) for it in turns.values())])
    print_table(["Objects at 12 MP", *turns], rows)


def _large_volume(user: User, folder: Path) -> None:
    """Fifty balls of 60 to 160 voxels across, which overlap here and there."""
    rng, voxels, objects = np.random.default_rng(0), np.zeros((512,) * 3, np.uint8), []
    for radius in rng.integers(30, 80, 50).tolist():
        z, y, x = np.ogrid[-radius:radius, -radius:radius, -radius:radius]
        mask = Mask.of(z**2 + y**2 + x**2 < radius**2, rng.integers(0, 512 - 2 * radius, 3))
        voxels[mask.box.slices][mask.pixels()] = 200
        objects.append(Object(0, 1, mask))
    tifffile.imwrite(folder / "cube.tif", voxels, imagej=True, metadata={"axes": "ZYX"})
    user.open(folder / "cube.tif")
    session, turns = user.workspace.live, {}
    session.paste(user.state.labels, objects)
    user.settle()

    def do(name: str, action: Callable[[], object]) -> None:
        events = chain(map(operator.call, [action]), _until_idle(user))
        turns.setdefault(name, []).extend(_stalls(events))

    for axis, obj in enumerate(sorted(user.state.objects, key=lambda obj: -obj.mask.area)[:3]):
        do("Changing slice", partial(session.move_to, axis))
        do("Selecting", partial(session.select, [obj.number]))
        left, top, right, bottom = session.slice.of_box(obj.box).rect
        x, y = (left + right) / 2, (top + bottom) / 2
        for name, action in {
            "Deleting": partial(user.command, "object.delete"),
            "Splitting": partial(session.split_along, [(x, top - 2), (x, bottom + 2)]),
            "Merging": partial(session.merge, [obj.number, obj.number % 50 + 1]),
            "Reopening": partial(session.reopen, [obj.number]),
            "Painting": lambda x=x, y=y: (user.command("tool.mask"), user.drag([(x, y), (1, y)])),
        }.items():
            session.select([obj.number])
            before = user.state.objects
            do(name, action)
            assert user.state.objects != before, name
            do("Undoing", partial(user.command, "undo"))
    print_table(["At 512³", *turns], [["Longest stall", *map(_ms, map(max, turns.values()))]])


def _ms(seconds: float) -> str:
    return f"{1000 * seconds:.0f} ms"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["SEGAPP_HOME"] = folder
        _app = QApplication([])
        window = MainWindow()
        window.show()
        user = User(window)
        warm_up_the_rest(lambda: False)  # As a launch does in its first seconds.
        chosen = {"memory": [_memory], "objects": [_many_objects], "volume": [_large_volume]}.get(
            sys.argv[-1]
        )
        for part in chosen or [_small_photos, _folders, _large_photo, _many_objects]:
            part(user, Path(folder))
        window.close()


if __name__ == "__main__":
    main()
