"""Seeded random work on a volume, a folder and a clip, often interrupted in the middle of a solve.

After each action, the screen, the saved project and the command line's export must agree.
SEGAPP_ACTIONS sets the length of a run, and SEGAPP_SEED its seed.
"""

import random
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from PySide6.QtCore import QEvent, QPointF
from scipy import ndimage

from segapp._cli import main
from segapp._session.dataset import Dataset
from segapp._session.storage.project import load_saved
from tests.gui.driver import RIGHT, pixels_of
from tests.gui.test_random_actions import ACTIONS, SEED

SHAPE, CENTRES = (60, 80), [(20, 30), (58, 30)]


def picture(radius=12, shift=0):
    rows, columns = np.indices(SHAPE)
    near = np.min([np.hypot(columns - x - shift, rows - y) for x, y in CENTRES], axis=0)
    noise = np.random.default_rng(shift).integers(0, 8, SHAPE)
    return (np.where(near < radius, 190, 60) + noise).astype(np.uint8)


def make(kind, folder):
    if kind == "folder":
        (folder / "set").mkdir()
        for shift, name in enumerate("abc"):
            Image.fromarray(picture(shift=shift)).save(folder / f"set/{name}.png")
        return folder / "set"
    if kind == "clip":
        pages, axes = [picture(shift=shift) for shift in range(4)], "TYX"
    else:
        pages, axes = [picture(radius) for radius in (0, 6, 10, 12, 12, 10, 6, 0)], "ZYX"
    tifffile.imwrite(folder / "a.tif", np.stack(pages), imagej=True, metadata={"axes": axes})
    return folder / "a.tif"


class Worker:
    def __init__(self, kind, new_user, folder):
        self.kind, self.new_user, self.out = kind, new_user, folder / "out"
        self.random, self.path = random.Random(SEED), make(kind, folder)
        self.seen = {}  # The mask that each image last had on the screen.
        self.agreed = self.interrupted = 0
        self.open()
        self.user.command("label.add")

    @property
    def name(self):
        return self.user.editor.folder.shown or "a"

    def open(self):
        self.user = self.new_user()
        self.user.open_to_paint(self.path)

    def act(self):
        edits = {self.solve: 6, self.solve_and_draw: 4, self.delete: 2, self.go_back: 3}
        if self.kind != "volume":
            edits[self.mark_done] = 1
        if self.kind == "clip":
            edits[self.carry] = 3
        self.seen.pop(name := self.name, None)
        drawn = self.random.choices([*edits], [*edits.values()])[0]()
        interruption = self.random.choice([None, None, self.quit, self.look_away, self.move])
        if interruption:
            self.interrupted += not self.user.state.is_solved
            interruption()
        self.user.settle()
        exported = self.check()
        assert drawn is None or exported[Path(name).stem][drawn], "an edit in mid-solve was lost"

    def trigger(self, *names):
        self.user.window.commands[self.random.choice(names)].trigger()

    def solve(self):
        user, (x, y) = self.user, self.random.choice(CENTRES)
        user.choose_label(self.random.randrange(1, len(user.state.labels)))
        if self.random.random() < 0.5:
            user.command("tool.box")
            user.drag([(x - 16, y - 16), (x + 17, y + 16)])
        else:
            user.command("tool.brush")
            user.drag([(x - 3, y), (x + 3, y)])
            user.drag([(3, 10), (76, 10)], RIGHT)
        self.trigger("accept", "accept", "fit")

    def solve_and_draw(self):
        """Gives a pixel of a polygon that is drawn while an accepted object is being solved."""
        self.solve()
        self.trigger("accept")
        x = self.random.randrange(2, 70)
        self.user.polygon([(x, 50), (x + 7, 50), (x + 7, 57), (x, 57)])
        session = self.user.workspace.session
        return (session.slice.index, 53, x + 3) if self.kind == "volume" else (53, x + 3)

    def delete(self):
        if objects := self.user.state.objects.items:
            self.user.workspace.session.select([self.random.choice(objects).number])
            self.trigger("object.delete")

    def go_back(self):
        history = self.user.workspace.session.history
        if history.undo_group or history.redo_group:
            self.forget_unless_done()
        self.trigger("undo", "undo", "redo")

    def mark_done(self):
        self.trigger("done")
        self.arrive()

    def carry(self):
        self.forget_unless_done()
        self.trigger("carry", "carry_all")
        if self.random.random() < 0.7:
            self.user.wait_until(lambda: not self.user.editor.carrying.is_running)

    def forget_unless_done(self):
        self.seen = {
            n: mask for n, mask in self.seen.items() if n in self.user.workspace.dataset.done
        }

    def quit(self):
        assert self.user.window.close()
        self.open()

    def move(self):
        if self.kind == "volume":
            self.user.editor.slices.slider.setValue(self.random.randrange(2, 6))
        else:
            self.trigger("next", "previous")
            self.arrive()

    def look_away(self):
        keys = ("Right", "Left") if self.kind == "volume" else ("D", "A")
        for key in keys:
            self.user.key(key)
        self.arrive()

    def arrive(self):
        folder, dataset = self.user.editor.folder, self.user.workspace.dataset
        self.user.wait_until(lambda: not dataset or folder.shown == dataset.current)

    def check(self):
        user, workspace = self.user, self.user.workspace
        assert user.editor.status.saved.text() in ("Saved", "")
        if workspace.has_project:
            saved = Dataset(self.path).saved(self.name) if workspace.dataset else None
            assert (saved or load_saved(workspace.project)).state.result == user.state.result
        exported, blank = self.exported(), np.zeros(user.state.shape, int)
        self.seen[self.name] = user.mask
        for name, mask in self.seen.items():
            assert np.array_equal(exported.get(Path(name).stem, blank), mask), name
        mask = exported.get(Path(self.name).stem, blank)
        self.check_screen(mask[workspace.session.slice.index] if mask.ndim == 3 else mask)
        return exported

    def exported(self):
        shutil.rmtree(self.out, ignore_errors=True)
        workspace = self.user.workspace
        source, out = (
            (self.path, self.out) if workspace.dataset else (workspace.project, self.out / "a.npy")
        )
        main(["export", str(source), "--format", "npy", "-o", str(out)])
        return {file.stem: np.load(file) for file in self.out.glob("*.npy")}

    def check_screen(self, mask):
        """The picture is grey. Away from outlines and marks, just what is exported has colour."""
        user = self.user
        user.mouse(QEvent.Type.MouseMove, QPointF(1, 1))
        user.settle()
        view, scene = user.canvas.view, pixels_of(user.canvas._backing.pixmap.toImage())
        ys, xs = ((np.arange(size) + 0.5) * view.zoom for size in SHAPE)
        is_tinted = (
            np.ptp(
                scene[np.ix_((view.top + ys).astype(int), (view.left + xs).astype(int))], axis=-1
            )
            > 8
        )
        marks = user.workspace.session.shown.prompts.marks().to_array(bool)
        plain = ndimage.maximum_filter(mask, 3) == ndimage.minimum_filter(mask, 3)
        plain &= ~ndimage.binary_dilation(marks, np.ones((3, 3)))
        assert is_tinted[plain & (mask > 0)].all() and not is_tinted[plain & (mask == 0)].any()
        self.agreed += mask.any()


@pytest.mark.parametrize("kind", ["volume", "folder", "clip"])
def test_the_screen_the_project_and_the_export_agree(new_user, tmp_path, kind):
    worker, count = Worker(kind, new_user, tmp_path), ACTIONS // 20
    for _ in range(count):
        worker.act()
    assert worker.agreed >= count // 4 and worker.interrupted
