"""The measurements of `benchmarks.release`, each of which runs in a process of its own.

This file is run with either checkout first on the path. So it uses only the names that both have.
"""

import hashlib
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from PIL import Image
from PySide6.QtWidgets import QApplication
from skimage import data

import segapp
from benchmarks import clips, datasets, segment, window
from benchmarks.report import timed
from benchmarks.scores import iou
from segapp._session.origin import Origin

# Seconds, by the name of the work. Under WRITTEN is a digest that both versions must agree on.
Figures = dict[str, float | str]
WRITTEN = "written"

_IMAGES, _OBJECTS, _CORNERS = 10_000, 7, 42


def _user() -> window.User:
    shown = window.MainWindow()
    shown.show()
    user = window.User(shown)
    window.warm_up_the_rest(lambda: False)  # As a launch does in its first seconds.
    return user


def _drawn(user: window.User, path: Path) -> None:
    user.wait_until(lambda: (session := user.workspace.session) and session.source.path == path)
    user.wait_until(lambda: user.canvas.is_current)


def large(folder: Path) -> Figures:
    user, case = _user(), window._banana()
    window._first_frame(user, case, window._save(case, folder / "warm-up.bmp"))
    photos = [window._save(case, folder / f"{number}.bmp", window._LARGE) for number in range(3)]
    first = statistics.median(window._first_frame(user, case, photo) for photo in photos)
    painting = max(window._stalls(window._painting(user, case)))
    user.settle()
    return {
        "First frame at 24 MP": first,
        "Longest stall at 24 MP, painting": painting,
        "Longest stall at 24 MP, zooming": max(window._stalls(window._zooming(user))),
    }


def big_folder(folder: Path) -> Figures:
    user, times = _user(), []
    photo = window._save(datasets.grabcut()[0], folder / "photo.jpg")
    for turn, count in enumerate((10, _IMAGES, _IMAGES, _IMAGES)):
        (images := folder / f"set {turn}").mkdir()
        for number in range(count):
            (images / f"{number}.jpg").hardlink_to(photo)
        began = time.perf_counter()
        user.editor.opener.open(images)
        _drawn(user, images / "0.jpg")
        times.append(time.perf_counter() - began)
        user.settle()
    return {"First image of a folder of 10,000": statistics.median(times[1:])}


def many_labels(_: Path) -> Figures:
    return {"32 labels at 2.4 MP": segment.large_run(2.4, 32)[0]}


def _until_the_model_answers(user: window.User, case: datasets.Case, path: Path) -> float:
    """From opening a photo and boxing it at once, until the colours' mask gives way."""
    began = time.perf_counter()
    user.editor.opener.open(path)
    _drawn(user, path)
    user.command("tool.box")
    user.drag([case.box[:2], np.subtract(case.box[2:], 1)])
    solver = user.workspace.session.solver
    user.wait_until(lambda: solver.solution)
    by_colour = solver.solution
    assert by_colour.lacks_prior
    user.wait_until(lambda: solver.solution not in (None, by_colour) and user.canvas.is_current)
    seconds = time.perf_counter() - began
    user.settle()
    return seconds


def model_mask(folder: Path) -> Figures:
    user = _user()
    user.workspace.remember("object model wanted", "yes")
    times = [
        _until_the_model_answers(user, case, window._save(case, folder / f"{case.name}.png"))
        for case in datasets.grabcut()[:16:4]
    ]
    return {"The model's first mask on a new photo": statistics.median(times[1:])}


def model_clip(_: Path) -> Figures:
    clip = next(clips.clips())
    first = clip.truth[0] == 1
    list(segapp.track([frame[::-1] for frame in clip.frames[:2]], first[::-1], prior="sam"))
    results, seconds = timed(lambda: list(segapp.track(clip.frames, first, prior="sam")))
    assert iou(results[1].labels > 0, clip.truth[1]) > 0.5
    return {"A frame of a clip with the model": seconds / (len(results) - 1)}


def make_coco(folder: Path, count: int) -> Path:
    """Photos and their file, as dense as COCO's own: seven polygons each, of 80 classes."""
    random, annotations = np.random.default_rng(0), []
    (folder / "images").mkdir()
    Image.fromarray(data.coffee()).resize((640, 480)).save(folder / "photo.jpg")
    turns = np.linspace(0, 2 * np.pi, _CORNERS, endpoint=False)
    for number in range(count * _OBJECTS):
        radii = random.uniform(20, 90) * random.uniform(0.9, 1, (_CORNERS, 1))
        points = random.uniform(100, 380, 2) + radii * np.c_[np.cos(turns), np.sin(turns)]
        record = {"id": number, "image_id": number // _OBJECTS, "category_id": number % 80 + 1}
        annotations.append(
            record | {"iscrowd": 0, "segmentation": [points.round(2).ravel().tolist()]}
        )
    images = [{"id": n, "file_name": f"{n}.jpg", "width": 640, "height": 480} for n in range(count)]
    for image in images:
        (folder / "images" / image["file_name"]).hardlink_to(folder / "photo.jpg")
    categories = [{"id": n, "name": f"kind {n}"} for n in range(1, 81)]
    document = {"images": images, "annotations": annotations, "categories": categories}
    (folder / "coco.json").write_text(json.dumps(document))
    return folder / "coco.json"


def _exported(folder: Path, *options: str) -> float:
    command = [sys.executable, "-m", "segapp", "export", "images", "--format", "coco", *options]
    run = lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True)  # noqa: E731
    seconds = timed(run)[1]
    assert len(json.loads((folder / options[-1]).read_bytes())["annotations"]) == _OBJECTS * _IMAGES
    return seconds


def export(folder: Path) -> Figures:
    """The projects are copies of twenty that the window has saved, with seven objects each."""
    coco = make_coco(folder, _IMAGES)
    imported = _exported(folder, "--from", coco.name, "-o", "imported.json")
    user = _user()
    user.editor.opener.open(folder / "images", origin=Origin(coco))
    for number in range(20):
        _drawn(user, folder / "images" / f"{number}.jpg")
        user.workspace.save()
        user.command("done")
        user.settle()
    user.window.close()
    saved = sorted((folder / "images").glob("*/*.jpg.segapp"))
    for number in range(_IMAGES):
        if not (copy := saved[0].with_name(f"{number}.jpg.segapp")).exists():
            shutil.copy(saved[number % len(saved)], copy)
        os.utime(copy, (0, time.time() - 3600))  # Older than the set's index, as past work is.
    annotations = json.loads((folder / "imported.json").read_bytes())["annotations"]
    return {
        WRITTEN: hashlib.sha256(json.dumps(annotations, sort_keys=True).encode()).hexdigest(),
        "Exporting 10,000 imported images as COCO": imported,
        "Exporting 10,000 projects as COCO": _exported(folder, "-o", "projects.json"),
    }


PROBES = large, big_folder, many_labels, export, model_mask, model_clip

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["SEGAPP_HOME"] = os.environ["SEGAPP_CACHE"] = scratch
        app = QApplication([])
        print(json.dumps(globals()[sys.argv[1]](Path(scratch))), flush=True)
    os._exit(0)  # Solves may still be running.
