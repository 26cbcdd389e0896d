"""A seeded monkey. SEGAPP_ACTIONS sets the length of its run, and SEGAPP_SEED its seed."""

import os
import random
import time

import numpy as np
from PIL import Image
from PySide6.QtCore import QEvent, QPointF
from PySide6.QtWidgets import QApplication, QFileDialog

from segapp._io.export import FORMATS
from segapp._segment.image.cache import Prepared
from segapp._segment.pipeline import run
from tests.gui.driver import LEFT, MIDDLE
from tests.gui.scenes import two_discs

ACTIONS = int(os.environ.get("SEGAPP_ACTIONS", "250"))
SEED = int(os.environ.get("SEGAPP_SEED", "0"))
COMMANDS = """undo undo undo undo redo redo accept accept accept solve stop replay clear area save
    label.add label.hide label.delete label.swap label.swap label.swap label.1 label.2 label.3
    smaller larger fit zoom_in hide_overlay view.overlay view.outline view.relaxed view.costs
    next next previous previous done job.measure job.cutout""".split()  # noqa: SIM905
TOOLS = ["brush"] * 9 + ["eraser", "eraser", "box", "pin", "polygon", "apart", "ignore", "pan"]


class Monkey:
    def __init__(self, new_user, folder, out):
        self.random = random.Random(SEED)
        self.new_user, self.folder, self.out = new_user, folder, out
        self.path, self.user = folder, new_user()
        self.masks_checked = 0
        self.user.open(folder)

    def act(self):
        weights = {
            self.draw: 36,
            self.command: 30,
            self.interrupt_a_stroke: 3,
            self.move_view: 3,
            self.change_settings: 5,
            self.change_constraint: 7,
            self.pause: 8,
            self.check: 7,
            self.export: 2,
            self.open_other: 1,
            self.close_and_reopen: 1,
        }
        self.random.choices(list(weights), list(weights.values()))[0]()
        QApplication.processEvents()
        self.user.wait_until(lambda: self.user.workspace.session, 60)

    def points(self):
        x, y = self.random.uniform(-5, 165), self.random.uniform(-5, 125)
        count = self.random.choice([1, 2, 4])
        return [(x + self.random.gauss(0, 25), y + self.random.gauss(0, 20)) for _ in range(count)]

    def draw(self):
        self.user.command(f"tool.{self.random.choice(TOOLS)}")
        self.user.choose_label(self.random.randrange(len(self.user.state.labels)))
        for _ in range(self.random.choice([1, 1, 1, 4])):
            self.user.drag(self.points())
        self.user.canvas.tool.finish()

    def command(self):
        self.user.window.commands[self.random.choice(COMMANDS)].trigger()

    def interrupt_a_stroke(self):
        user = self.user
        user.mouse(QEvent.Type.MouseButtonPress, user.place(*self.points()[0]), LEFT, LEFT)
        self.random.choice([self.command, self.pause])()
        user.mouse(QEvent.Type.MouseMove, user.place(*self.points()[0]), held=LEFT)
        user.mouse(QEvent.Type.MouseButtonRelease, user.place(*self.points()[0]), LEFT)

    def move_view(self):
        self.user.wheel(QPointF(300, 300), self.random.randint(-6, 6))
        self.user.drag(self.points(), MIDDLE)

    def change_settings(self):
        sidebar = self.user.editor.sidebar
        self.random.choice(list(sidebar.finding.modes.values())).click()
        sidebar.solver.smoothness.setValue(self.random.randint(-10, 10))
        sidebar.solver.form.setCurrentIndex(self.random.random() < 0.1)

    def change_constraint(self):
        panel = self.user.editor.sidebar.constraints
        panel.list.setCurrentRow(self.random.randint(0, max(0, panel.list.count() - 1)))
        if panel.area.isVisible() and self.random.random() < 0.6:
            panel.area.kind.setCurrentIndex(self.random.randrange(3))
            panel.area.slider.setValue(self.random.randint(100, 700))
        else:
            panel.remove.click()

    def pause(self):
        until = time.monotonic() + self.random.uniform(0, 0.04)
        self.user.wait_until(lambda: time.monotonic() > until)

    def check(self):
        """The mask is the answer to the marks that are there now, and the screen shows it."""
        user = self.user
        user.settle()
        snapshot, work = user.workspace.snapshot(), user.state.work
        assert not user.state.needs_solve
        assert set(np.unique(user.mask)) <= {0, *(label.id for label in user.state.labels)}
        if work.start is not None and not (user.state.obstacle or work.is_blank):
            again = run(Prepared(snapshot.image.pixels), snapshot.request(work.start))
            assert (again.labels == work.mask.to_array()).all()
            self.masks_checked += 1
        if not user.editor.stream.replaying:
            shown = user.screen()
            user.canvas.redraw()
            assert (np.abs(user.screen() - shown.astype(int)).max(-1) > 40).mean() < 1e-3

    def export(self):
        user, key = self.user, self.random.choice(["png"] * 9 + list(FORMATS))
        user.settle()
        whole_set = key != "png" and bool(user.workspace.dataset)
        out = self.out / (key + (FORMATS[key].set_suffix if whole_set else FORMATS[key].suffix))
        user.editor.exchange.export(key, out, whole_set)
        user.settle()
        if key == "png":
            expected = np.where(user.state.ignore.to_array(), 255, user.mask)
            assert (np.array(Image.open(out)) == expected).all()

    def open_other(self):
        self.path = self.random.choice([self.folder, self.folder, self.out / "alone.png"])
        self.user.open(self.path)

    def close_and_reopen(self):
        """Often in the middle of a solve."""
        self.draw()
        workspace = self.user.workspace
        before, name = self.user.state, workspace.session.source.path.name
        has_project = workspace.has_project
        assert self.user.window.close()
        self.user = self.new_user()
        self.user.editor.opener.open(self.path)
        self.user.wait_until(lambda: self.user.workspace.session, 60)
        if has_project and self.user.workspace.session.source.path.name == name:
            loaded = self.user.workspace.current.loaded.snapshot.state
            assert loaded == before


def test_random_actions(new_user, tmp_path, monkeypatch):
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: ("", ""))
    for name in ("set", "out"):
        (tmp_path / name).mkdir()
    for seed, name in enumerate(["set/a.png", "set/a.jpg", "set/b.png", "out/alone.png"]):
        two_discs(tmp_path / name, seed)
    monkey = Monkey(new_user, tmp_path / "set", tmp_path / "out")
    for _ in range(ACTIONS):
        monkey.act()
    monkey.close_and_reopen()
    monkey.check()
    assert monkey.masks_checked >= ACTIONS // 250
