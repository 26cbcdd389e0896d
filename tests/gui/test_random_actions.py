"""A seeded monkey. SEGAPP_ACTIONS sets the length of its run, and SEGAPP_SEED its seed."""

import os
import random
import time
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from pycocotools.coco import COCO
from PySide6.QtCore import QEvent, QPointF
from PySide6.QtWidgets import QApplication, QFileDialog
from scipy import ndimage

from segapp._cli import main
from segapp._gui.canvas.shades import shade
from segapp._io.export import FORMATS
from segapp._segment.image.cache import ImageCache
from segapp._segment.pipeline import run
from segapp._session.storage.project import load_saved
from tests.gui.driver import LEFT, MIDDLE, RIGHT, SHIFT, pixels_of
from tests.gui.scenes import ON_GROUND, ON_LEFT, ON_RIGHT, two_discs

ACTIONS = int(os.environ.get("SEGAPP_ACTIONS", "250"))
SEED = int(os.environ.get("SEGAPP_SEED", "0"))
COMMANDS = """undo undo undo undo redo redo accept accept accept solve stop replay clear area save
    label.add label.hide label.delete label.swap label.swap label.swap label.1 label.2 label.3
    smaller larger fit zoom_in hide_overlay view.overlay view.outline view.relaxed view.costs
    next next previous previous done job.measure job.cutout""".split()  # noqa: SIM905
TOOLS = ["brush"] * 9 + ["eraser", "eraser", "box", "pin", "polygon", "apart", "ignore", "pan"]
TOOLS += ["select", "select", "mask", "unmask", "split"]
ON_OBJECTS = """object.delete object.merge object.merge object.pieces object.hide object.top
    object.bottom object.reopen object.outline object.all copy keep_out""".split()  # noqa: SIM905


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
        self.user.window.commands[f"tool.{self.random.choice(TOOLS)}"].trigger()
        self.user.choose_label(self.random.randrange(len(self.user.state.labels)))
        for _ in range(self.random.choice([1, 1, 1, 4])):
            self.user.drag(self.points(), self.random.choice([LEFT] * 5 + [RIGHT]))
            if menu := QApplication.activePopupWidget():
                menu.close()
        self.user.canvas.tool.finish()

    def command(self):
        self.user.window.commands[self.random.choice(COMMANDS + ON_OBJECTS)].trigger()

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
        snapshot, work = user.workspace.snapshot(), user.state.prompts
        assert not user.state.needs_solve
        assert set(np.unique(user.mask)) <= {0, *(label.id for label in user.state.labels)}
        # An edit of the objects starts no solve, though it may change what the last one was asked.
        edited = user.state.rejected or (user.state.settings.keep_out and user.state.objects)
        if work.start is not None and not (user.state.solve_error or work.is_blank or edited):
            request = replace(snapshot.request(work.start), splits_later=user.state.rules.split)
            again = run(ImageCache(snapshot.image.pixels), request)
            assert (again.labels == work.mask.to_array())[work.drawn.to_array() == 0].all()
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


class Labeller(Monkey):
    """Works on objects, and checks after each action."""

    def act(self):
        weights = {
            self.polygon: 10,
            self.solve_one: 6,
            self.draw_on_objects: 25,
            self.operate: 35,
            self.change_class: 5,
            self.paste: 3,
            self.go_back: 10,
            self.find_similar: 3,
        }
        self.random.choices(list(weights), list(weights.values()))[0]()
        self.user.settle()
        self.check_agreement()

    def polygon(self):
        self.user.choose_label(self.random.randrange(len(self.user.state.labels)))
        self.user.polygon([self.points()[0] for _ in range(self.random.randint(3, 5))])

    def solve_one(self):
        self.user.command("tool.brush")
        self.user.choose_label(self.random.randrange(1, len(self.user.state.labels)))
        self.user.drag(self.random.choice([ON_LEFT, ON_RIGHT]))
        self.user.window.commands[self.random.choice(["accept", "accept", "fit"])].trigger()

    def draw_on_objects(self):
        tool = self.random.choice(["mask", "unmask", "split", "split", "brush", "select", "box"])
        self.user.window.commands[f"tool.{tool}"].trigger()
        self.user.drag([self.points()[0] for _ in range(2)])

    def select(self):
        self.user.window.commands["tool.select"].trigger()
        self.user.key("Esc")
        for it in self.random.choices(self.user.state.objects.items or [None], k=2):
            if it:
                y, x = self.random.choice(np.argwhere(it.mask.pixels())) + it.box.rect[1::-1]
                self.user.click(x, y, modifiers=SHIFT)

    def operate(self):
        self.select()
        self.user.window.commands[self.random.choice(ON_OBJECTS)].trigger()
        if rings := getattr(self.user.canvas.tool, "_rings", list)():
            self.user.drag([np.floor(rings[0][0]), self.points()[0]])

    def change_class(self):
        self.select()
        label = self.random.choice(self.user.state.labels[1:])
        self.user.workspace.live.set_class(self.user.selection, label.id)

    def paste(self):
        self.select()
        if self.user.selection:
            self.user.key("Ctrl+C")
            self.user.key("Ctrl+V")

    def go_back(self):
        self.user.key(self.random.choice(["Ctrl+Z", "Ctrl+Z", "Ctrl+Y"]))

    def find_similar(self):
        self.user.workspace.live.change_settings(mode=self.random.choice(["similar", "object"]))
        self.solve_one()
        self.user.drag(ON_GROUND, RIGHT)

    def check_agreement(self):
        """Screen, saved project and export, the last read by COCO's own reader."""
        user, state = self.user, self.user.state
        if not user.workspace.has_project:
            return
        assert load_saved(user.workspace.project).state == state
        user.editor.exchange.export("coco", self.out / "window.json")
        user.settle()
        project, out = str(user.workspace.project), str(self.out / "saved.json")
        assert not main(["export", project, "--format", "coco", "-o", out])
        coco = COCO(self.out / "window.json")
        assert coco.anns == COCO(out).anns
        masks = [(it["category_id"], coco.annToMask(it) > 0) for it in coco.anns.values()]
        listed = user.workspace.snapshot().annotation().instances()
        hidden = {it.number for it in state.objects if it.hidden}
        top, classes = np.zeros((2, *state.shape), int)
        for it, (class_id, mask) in zip(listed, masks, strict=True):
            if it.number not in hidden:
                top[mask], classes[mask] = it.number, class_id
        self.check_screen(top, classes, sum(mask * 1.1**n for n, (_, mask) in enumerate(masks)))

    def check_screen(self, top, classes, stack):
        """Away from outlines and marks, each pixel is tinted as the export's top object there."""
        user, state = self.user, self.user.state
        user.mouse(QEvent.Type.MouseMove, QPointF(1, 1))
        user.settle()
        scene = pixels_of(user.canvas._backing.pixmap.toImage())  # Without handles and boxes.
        xs, ys = (np.arange(size) + 0.5 for size in state.shape[::-1])
        view = user.canvas.view
        at = ((view.top + ys * view.zoom).astype(int), (view.left + xs * view.zoom).astype(int))
        seen, photo = scene[np.ix_(*at)].astype(float), user.workspace.live.image.pixels
        open_mask, stack = state.open_mask.to_array(), stack + np.zeros(state.shape)
        plain = ~ndimage.binary_dilation(state.prompts.marks().to_array(bool), np.ones((3, 3)))
        plain &= ndimage.maximum_filter(stack, 3) == ndimage.minimum_filter(stack, 3)
        assert (np.abs(seen - photo).max(-1) < 3)[plain & (top == 0)].all()
        assert (np.abs(seen - photo).max(-1) > 3)[plain & (open_mask > 0)].all()
        for number in np.unique(top[plain & (open_mask == 0)]):
            if number and (there := plain & (top == number) & (open_mask == 0)).any():
                colour = shade(state.labels, state.label(classes[there][0]), number)
                alpha = 0.45 * (1.25 if number in user.selection else 0.8)
                assert (
                    np.abs(seen - photo - alpha * (colour - photo.astype(float)))[there].max() < 4
                )
                self.masks_checked += 1


@pytest.mark.filterwarnings("ignore:__array__ implementation")
def test_random_edits_of_objects(new_user, tmp_path):
    labeller = Labeller(new_user, two_discs(tmp_path / "a.png"), tmp_path)
    labeller.user.command("label.add")
    for _ in range(ACTIONS // 5):
        labeller.act()
    assert labeller.masks_checked >= ACTIONS // 10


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
