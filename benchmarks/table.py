"""The table of a whole set: how its filters stall the window, and what its gallery shows first.

With the argument `gallery` it only swaps classes in `nuts`. Otherwise it makes 10,000 small images
with 100,000 objects, in the folder that is given or in a temporary one, and drives the real window.
"""

import json
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from benchmarks import datasets
from benchmarks.report import print_table, timed
from segapp._gui.shell.window import MainWindow
from segapp._gui.table.drawer import TableDrawer
from segapp._io.annotation import Annotation
from segapp._io.image import read_image
from segapp._measure.measure import measure
from segapp._measure.table import Table, concatenated
from segapp._measure.typicality import typicality
from segapp._model.regions import numbered_objects
from segapp._model.rules import MeasureRules
from segapp._session.origin import Origin
from segapp._session.solve.warmup import warm_up_the_rest
from tests.gui.driver import User

_IMAGES, _OBJECTS_EACH, _CLASSES = 10_000, 10, 5
_SWAPPED_SHARE, _TRIALS = 0.05, 200


def nuts_table() -> Table:
    """The true objects of `nuts`, with their features."""
    folder, tables = datasets.data_folder("folders") / "nuts", []
    for path in sorted((folder / "images").iterdir()):
        numbers, classes = (
            np.asarray(Image.open(folder / kind / f"{path.stem}.png"))
            for kind in ("objects", "classes")
        )
        objects = numbered_objects(numbers, np.where(classes == 255, 0, classes))
        annotation = Annotation.of_objects(numbers.shape, objects, [], image=read_image(path))
        tables.append(measure(annotation, MeasureRules(), with_features=True).table)
    return concatenated(tables)


def swapped_ranks(table: Table, seed: int) -> NDArray[np.intp]:
    """Give some objects another class, and find their places from 0 among the least typical."""
    assert table.features is not None
    random, classes = np.random.default_rng(seed), table["label"].copy()
    rows = random.choice(len(classes), round(_SWAPPED_SHARE * len(classes)), replace=False)
    for row in rows:
        classes[row] = random.choice(np.setdiff1d(table["label"], classes[row]))
    return np.flatnonzero(np.isin(np.argsort(typicality(table.features, classes)), rows))


def gallery() -> None:
    table = nuts_table()
    ranks = np.array([swapped_ranks(table, seed) for seed in range(_TRIALS)])
    count = ranks.shape[1]
    print_table(
        [f"{count} of {len(table)} nuts swapped, {_TRIALS} times", "Measured"],
        [
            [f"Swapped ones among the first {count}", f"{(ranks < count).mean():.1%}"],
            ["The latest place of any", ranks.max() + 1],
        ],
    )


def _make_set(folder: Path) -> None:
    """Noisy images with a COCO file of polygons among them, no two the same."""
    folder.mkdir(parents=True)
    random, images, annotations = np.random.default_rng(0), [], []
    turns = np.linspace(0, 2 * np.pi, 8, endpoint=False)
    for number in range(_IMAGES):
        name = f"photo{number:05}.ppm"
        Image.fromarray(random.integers(0, 256, (64, 160, 3), np.uint8)).save(folder / name)
        images.append({"id": number, "file_name": name, "width": 160, "height": 64})
        for place in range(_OBJECTS_EACH):
            radii = random.uniform(5, 12) * random.uniform(0.8, 1.2, len(turns))
            x = 16 + 32 * (place % 5) + radii * np.cos(turns)
            y = 16 + 32 * (place // 5) + radii * np.sin(turns)
            polygon = np.stack([x, y], axis=1).round(1).ravel().tolist()
            ids = {"id": len(annotations), "image_id": number, "category_id": 1 + place % _CLASSES}
            annotations.append({**ids, "segmentation": [polygon]})
    classes = [{"id": n, "name": f"class {n}"} for n in range(1, _CLASSES + 1)]
    record = {"images": images, "annotations": annotations, "categories": classes}
    (folder / "annotations.json").write_text(json.dumps(record))


def _filtering(drawer: TableDrawer, kind: str) -> Iterator[None]:
    """Change one filter as a person would, and then clear it."""
    histogram, left = drawer.plot.histogram, Qt.MouseButton.LeftButton
    if kind == "A range, dragged":
        yield QTest.mousePress(histogram, left, pos=QPoint(60, 20))
        for x in range(64, 200, 4):
            yield QTest.mouseMove(histogram, QPoint(x, 20))
            yield from [None] * 4
        yield QTest.mouseRelease(histogram, left, pos=QPoint(200, 20))
    elif kind == "A file name, typed":
        for letter in "photo012":
            yield QTest.keyClicks(drawer.filters.file_name, letter)
            yield from [None] * 25
    else:
        box = drawer.filters.label if kind == "A class" else drawer.filters.status
        yield box.setCurrentIndex(1)
    for step in (lambda: None, drawer.clear_filter):
        yield step()
        while not drawer.is_current:
            yield None
        yield from [None] * 60  # The image list follows after a pause.


def _longest_turn(events: Iterator[None]) -> float:
    """The longest turn of the event loop, in seconds. A turn takes one event."""
    longest, last = 0.0, time.perf_counter()
    for _ in events:
        QApplication.processEvents()
        longest = max(longest, time.perf_counter() - last)
        time.sleep(0.004)
        last = time.perf_counter()
    return longest


def window(folder: Path) -> None:
    """A second run in the same `folder` finds the table kept."""
    os.environ["SEGAPP_HOME"] = str(folder / "home")
    if not (images := folder / "set").exists():
        _make_set(images)
    warm_up_the_rest(lambda: False)
    main = MainWindow()
    main.resize(1366, 768)
    main.show()
    user = User(main)
    user.editor.opener.open(images, None, Origin(images / "annotations.json"))
    user.settle()
    user.command("table")
    drawer = user.editor.jobs["measure"].table
    began = time.process_time()
    _, seconds = timed(lambda: user.wait_until(lambda: drawer.is_current, 10**5))
    used = time.process_time() - began
    print(f"{len(drawer.answer.table):,} rows after {seconds:.1f} s, with {used:.1f} s of CPU\n")
    kinds, rows = ("A range, dragged", "A class", "A status", "A file name, typed"), []
    for view in range(drawer.views.count()):
        drawer.views.setCurrentIndex(view)
        user.settle()
        stalls = (_longest_turn(_filtering(drawer, kind)) for kind in kinds)
        rows.append([drawer.views.tabText(view), *(f"{1000 * each:.0f} ms" for each in stalls)])
    print_table(["Longest stall", *kinds], rows)
    main.close()


if __name__ == "__main__":
    if sys.argv[1:] != ["gallery"]:
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
        application = QApplication([])
        with tempfile.TemporaryDirectory() as temporary:
            window(Path(sys.argv[1] if sys.argv[1:] else temporary).absolute())
    else:
        gallery()
