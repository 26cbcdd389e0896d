"""Kills the real window at random moments, and checks that what showed as saved is on the disk.

A simulated user boxes, draws and deletes objects in the cells of a grid, marks images done, carries
objects and moves about. Each time the status line says "Saved", all that the user has done so far
counts as promised. After the kill, the command line's export must hold every promise.

The control takes each edit as promised at once. It must lose some, or the check could not fail.
It needs fork(), so it does not run on Windows.
"""

import argparse
import contextlib
import io
import json
import os
import random
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import tifffile
from PIL import Image
from PySide6.QtWidgets import QApplication

from benchmarks.report import print_table
from segapp._cli import main as command_line
from segapp._gui.shell.window import MainWindow
from segapp._session.dataset import Dataset
from segapp._session.solve.warmup import wait_until_ready
from segapp._session.storage.locks import locked
from tests.gui.driver import User

_KINDS = {"image": "a.png", "volume": "a.tif", "folder": "set", "clip": "t.tif"}
_SIDE, _RADIUS, _IMAGES = 40, 11, 4
_CELLS = [(_SIDE // 2 + _SIDE * x, _SIDE // 2 + _SIDE * y) for x, y in product(range(4), range(3))]
_SLICES = (3, 11, 19)  # A volume has a layer of balls on each of these.
_LONGEST_LIFE = 1.5  # Seconds from the first promise to the kill.


def _make(kind: str, path: Path) -> None:
    """A bright disc in each cell."""
    rows, columns = np.mgrid[: 3 * _SIDE, : 4 * _SIDE]
    across = np.min([np.hypot(columns - x, rows - y) for x, y in _CELLS], axis=0)
    noise = np.random.default_rng(0).integers(0, 9, (23, *rows.shape))
    if kind == "volume":
        down = 4 * np.abs(np.arange(23)[:, None] - _SLICES).min(1)
        voxels = np.where(np.hypot(across, down[:, None, None]) < _RADIUS, 200, 50) + noise
        metadata = {"axes": "ZYX", "spacing": 4, "unit": "um"}
        tifffile.imwrite(
            path, voxels.astype("u1"), imagej=True, resolution=(1, 1), metadata=metadata
        )
        return
    frames = (np.where(across < _RADIUS, 200, 50) + noise[:_IMAGES]).astype(np.uint8)
    if kind == "clip":
        tifffile.imwrite(path, frames, imagej=True, metadata={"axes": "TYX"})
    elif kind == "image":
        Image.fromarray(frames[0]).save(path)
    else:
        path.mkdir()
        for name, frame in zip("abcd", frames, strict=True):
            Image.fromarray(frame).save(path / f"{name}.png")


class _Labeller:
    """Works the window, and reports each fact before it tries it and once it shows as saved.

    A fact's key is "image cell" or "image done", and its value says whether that holds. In a
    volume, the image is the slice.
    """

    def __init__(self, kind: str, path: Path, seed: int, report: TextIO, is_control: bool) -> None:
        self._kind, self._report, self._is_control = kind, report, is_control
        self._random = random.Random(seed)
        self._facts: dict[str, bool] = {}
        self._unsaved: dict[str, bool] = {}
        self._by_hand: set[str] = set()  # What no carry may change.
        self._app = QApplication([])
        (window := MainWindow()).show()
        self._user = User(window)
        self._user.open_to_paint(path)

    def work(self) -> None:
        actions: dict[Callable[[], None], int] = {self._box: 4, self._polygon: 4, self._delete: 2}
        if self._kind != "image":
            actions[self._move] = 3
        if self._kind in ("folder", "clip"):
            actions[self._mark_done] = 1
        if self._kind == "clip":
            actions[self._carry] = 3
        while True:
            self._random.choices([*actions], [*actions.values()])[0]()
            self._pause(self._random.choice([0, 0, 0.02, 0.1, 0.8]))

    @property
    def _image(self) -> int:
        workspace = self._user.workspace
        if workspace.dataset:
            return workspace.dataset.names.index(workspace.dataset.current)
        return workspace.live.slice.index if self._kind == "volume" else 0

    def _cell(self, filled: bool) -> int | None:
        keys = (f"{self._image} {cell}" for cell in range(len(_CELLS)))
        cells = [cell for cell, key in enumerate(keys) if self._facts.get(key, False) == filled]
        return self._random.choice(cells) if cells else None

    def _do(self, facts: dict[str, bool], action: Callable[[], object]) -> None:
        self._say("trying", facts)
        action()
        self._facts |= facts
        self._by_hand |= {key for key, holds in facts.items() if holds}
        self._by_hand -= {key for key, holds in facts.items() if not holds}
        self._unsaved |= facts

    def _box(self) -> None:
        if (cell := self._cell(filled=False)) is not None:
            x, y = _CELLS[cell]
            self._user.command("tool.box")
            self._say("trying", {f"{self._image} {cell}": True})
            self._user.drag([(x - 15, y - 15), (x + 15, y + 15)])
            self._do({f"{self._image} {cell}": True}, partial(self._user.key, "Return"))

    def _polygon(self) -> None:
        if (cell := self._cell(filled=False)) is not None:
            x, y = _CELLS[cell]
            corners = [(x - 9, y - 9), (x + 9, y - 9), (x + 9, y + 9), (x - 9, y + 9)]
            self._do({f"{self._image} {cell}": True}, partial(self._user.polygon, corners))
            self._user.key("Esc")

    def _delete(self) -> None:
        user, cell = self._user, self._cell(filled=True)
        if cell is not None and user.workspace.live.shown.objects_at(*_CELLS[cell]):
            user.command("tool.select")
            user.click(*_CELLS[cell])
            self._do({f"{self._image} {cell}": False}, partial(user.key, "Delete"))

    def _move(self) -> None:
        user = self._user
        if self._kind == "volume":
            user.editor.slices.slider.setValue(self._random.choice(_SLICES))
        else:
            user.key(self._random.choice("ADD"))
            self._arrive()

    def _mark_done(self) -> None:
        key = f"{self._image} done"
        self._do({key: not self._facts.get(key)}, partial(self._user.key, "Ctrl+Return"))
        self._arrive()

    def _carry(self) -> None:
        """What the next frame then shows is promised too."""
        user, following = self._user, self._image + 1
        if following == _IMAGES or not user.state.objects:
            return
        keys = [f"{following} {cell}" for cell in range(len(_CELLS))]
        self._say("trying", {key: True for key in keys if key not in self._by_hand})
        user.key("T")
        self._wait(lambda: not user.editor.carrying.is_running)
        if self._image == following:
            shown = (bool(user.state.objects_at(*point)) for point in _CELLS)
            seen = dict(zip(keys, shown, strict=True))
            carried = {key: True for key in seen if seen[key] and key not in self._by_hand}
            self._facts = {
                k: v for k, v in self._facts.items() if k in self._by_hand or k not in seen
            } | carried
            self._unsaved |= carried

    def _arrive(self) -> None:
        user = self._user
        self._wait(lambda: user.editor.folder.shown == user.workspace.dataset.current)

    def _pause(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        self._wait(lambda: time.monotonic() >= until)

    def _wait(self, condition: Callable[[], bool]) -> None:
        while True:
            self._app.processEvents()
            is_saved = self._is_control or self._user.editor.status.saved.text() == "Saved"
            if self._unsaved and is_saved:
                self._say("saved", self._unsaved)
                self._unsaved = {}
            if condition():
                return
            time.sleep(0.004)

    def _say(self, word: str, facts: dict[str, bool]) -> None:
        if word == "trying":
            self._unsaved = {key: holds for key, holds in self._unsaved.items() if key not in facts}
        print(json.dumps([word, facts]), file=self._report, flush=True)


def _found(kind: str, path: Path) -> dict[str, bool]:
    """The facts that hold on the disk, by the command line's export."""
    out, facts = path.with_name("out"), {}
    is_set = kind in ("folder", "clip")
    source = path if is_set else next(path.parent.glob("*.segapp"), None)
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        command_line(
            ["export", str(source), "--format", "npy", "-o", str(out if is_set else out / "a.npy")]
        )
    masks = {file.stem: np.load(file) for file in out.glob("*.npy")}
    if is_set:
        dataset = Dataset(path)
        with locked(dataset.index_path):  # The killed window's lock is free again.
            facts = {f"{n} done": name in dataset.done for n, name in enumerate(dataset.names)}
        images = {n: masks.get(Path(name).stem) for n, name in enumerate(dataset.names)}
    else:
        whole = masks.get("a")
        images = dict(enumerate(whole)) if kind == "volume" and whole is not None else {0: whole}
    for (n, mask), (cell, (x, y)) in product(images.items(), enumerate(_CELLS)):
        facts[f"{n} {cell}"] = mask is not None and bool(mask[y, x])
    return facts


def _forked(work: Callable[[TextIO], object]) -> tuple[int, TextIO]:
    """Start `work` in a copy of this process, and give its id and what it writes."""
    reading, writing = os.pipe()
    if process := os.fork():
        os.close(writing)
        return process, os.fdopen(reading)
    try:
        with os.fdopen(writing, "w") as report:
            work(report)
    except BaseException:
        traceback.print_exc()
    os._exit(0)


def _round(kind: str, seed: int, is_control: bool) -> tuple[int, list[str]]:
    """The number of promises that were checked, and those that were broken."""
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["SEGAPP_HOME"] = str(Path(scratch, "home"))
        _make(kind, path := Path(scratch, _KINDS[kind]))
        window, said = _forked(lambda out: _Labeller(kind, path, seed, out, is_control).work())
        with said:
            events: list[Any] = []
            # The kill comes at once after some promises, and otherwise at any moment.
            dice = random.Random(seed)
            for _ in range(dice.choice([1, 1, 2, 3])):
                for line in said:
                    events.append(json.loads(line))
                    if events[-1][0] == "saved":
                        break
            time.sleep(
                dice.choice([0, dice.uniform(0, _LONGEST_LIFE), dice.uniform(0, _LONGEST_LIFE)])
            )
            os.kill(window, signal.SIGKILL)
            if os.waitpid(window, 0)[1] != signal.SIGKILL:
                return 0, ["the window ended by itself"]
            events += [json.loads(line) for line in said if line.endswith("\n")]
        promised: dict[str, bool] = {}
        for word, facts in events:
            promised = (
                promised | facts
                if word == "saved"
                else {k: v for k, v in promised.items() if k not in facts}
            )
        reader, answer = _forked(lambda out: json.dump(_found(kind, path), out))
        with answer:
            found = json.loads(answer.read() or "{}")
        os.waitpid(reader, 0)
    return len(promised), [key for key, holds in promised.items() if found.get(key) != holds]


def _warm_up() -> None:
    """Load the libraries and the kernels once, so that no round has to."""
    import segapp
    import segapp._gui.shell.editor

    wait_until_ready()
    with tempfile.TemporaryDirectory() as scratch, locked(Path(scratch, "a.segapp")):
        pass  # The library of the locks is slow to import.
    image = np.zeros((3, 40, 40), np.uint8)
    image[:, 12:28, 12:28] = 200
    first = segapp.segment(image[0], box=(8, 8, 32, 32))
    [*segapp.track(image, first)]
    seeds = np.zeros(image.shape, np.uint8)
    seeds[1, 20, 18:22], seeds[1, 3, 3:30] = 1, 2
    segapp.segment_volume(image, seeds, background=2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=200)
    parser.add_argument("--controls", type=int, default=8)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    _warm_up()
    totals: dict[str, Counter[str]] = {name: Counter() for name in (*_KINDS, "control")}
    for number in range(arguments.rounds + arguments.controls):
        kind, is_control = [*_KINDS][number % len(_KINDS)], number >= arguments.rounds
        checked, lost = _round(kind, arguments.seed + number, is_control)
        totals["control" if is_control else kind].update(kills=1, checked=checked, lost=len(lost))
        if lost and not is_control:
            print(f"Round {number}, {kind}: lost {lost}", file=sys.stderr, flush=True)
    rows = [(name, n["kills"], n["checked"], n["lost"]) for name, n in totals.items()]
    print_table(("Work", "Kills", "Edits that showed as saved", "Lost"), rows)
    sys.exit(any(totals[kind]["lost"] for kind in _KINDS))


if __name__ == "__main__":
    main()
