"""The object model in the window: its switch, its offer and the outline under the brush."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from PySide6.QtCore import QEvent, QPointF
from PySide6.QtWidgets import QApplication

from segapp import SegappError
from segapp._networks.sam import weights
from segapp._segment import pipeline
from segapp._segment.result import Cancelled
from segapp._segment.terms.sam import encoder, preview
from tests.gui.scenes import ON_LEFT, ON_RIGHT, two_discs


class Model:
    """Stands in for the download and the encoder, so that their timing is the test's to choose."""

    def __init__(self, patch):
        self.downloaded, self.encoded, self.priors = False, set(), []
        self.may_encode = threading.Event()
        run = pipeline.run

        def spy(prepared, request, **options):
            self.priors.append(request.prior)
            return run(prepared, replace(request, prior=None), **options)

        patch.setattr(pipeline, "run", spy)
        patch.setattr(weights, "is_downloaded", lambda _: self.downloaded)
        patch.setattr(weights, "download", lambda *_: setattr(self, "downloaded", True))
        patch.setattr(encoder, "is_encoded", lambda prepared, *_: prepared.digest in self.encoded)
        patch.setattr(encoder, "encode", self.encode)

    def encode(self, prepared, *_):
        self.may_encode.wait(60)
        self.encoded.add(prepared.digest)


def test_the_prior_asks_before_downloading_and_colour_serves_until_it_is_ready(
    solved, questions, monkeypatch
):
    model, switch = Model(monkeypatch), solved.editor.sidebar.finding.prior
    questions.agree = False
    switch.click()
    solved.wait_until(lambda: questions.asked)
    assert "MB" in questions.asked[0] and not model.downloaded and not switch.isChecked()
    questions.agree = True
    switch.click()
    solved.wait_until(switch.isChecked)
    solved.paint(1, ON_RIGHT)
    solved.wait_until(lambda: solved.mask[50, 120])
    assert set(model.priors) == {None}
    model.may_encode.set()
    solved.settle()
    assert model.priors[-1] == "sam"


def test_in_a_folder_the_next_image_is_encoded_ahead(user, photo, monkeypatch):
    two_discs(photo.with_name("next.png"), seed=1)
    user.open(photo.parent)
    (model := Model(monkeypatch)).may_encode.set()
    user.editor.sidebar.finding.prior.click()
    user.wait_until(user.editor.sidebar.finding.prior.isChecked)
    user.settle()
    assert len(model.encoded) == 2
    user.key("D")
    assert user.state.settings.prior == "sam"


def test_without_the_model_colour_goes_on_working(solved, monkeypatch):
    def fail(*_):
        raise SegappError("Here is the remedy.")

    Model(monkeypatch)
    monkeypatch.setattr(weights, "download", fail)
    solved.editor.sidebar.finding.prior.click()
    solved.wait_until(lambda: solved.warning)
    solved.paint(1, ON_RIGHT)
    solved.settle()
    assert "remedy" in solved.warning and solved.mask[50, 120]
    assert not solved.editor.sidebar.finding.prior.isChecked()


def struggle(user):
    """Two corrections of a solved mask. Returns the offer."""
    for points in (ON_RIGHT, [(8, 8), (14, 8)]):
        user.paint(1, points)
        user.settle()
    return user.editor.banner


def test_the_offer_comes_with_corrections_and_a_no_is_final(solved, new_user, photo, monkeypatch):
    model = Model(monkeypatch)
    solved.paint(0, [(150, 8), (154, 8)])
    solved.paint(0, [(80, 8), (84, 8)])
    solved.settle()
    assert not solved.warning
    offer = struggle(solved)
    solved.paint(1, [(8, 90), (14, 90)])
    solved.wait_until(offer.isVisible)
    assert "156 MB" in offer.text.text()
    offer.close_button.click()
    solved.settle()
    assert not offer.isVisible() and not model.downloaded
    (later := new_user()).open(two_discs(photo.with_name("later.png")))
    later.paint(1, ON_LEFT)
    later.settle()
    offer = struggle(later)
    later.paint(1, [(8, 90), (14, 90)])
    later.settle()
    assert not offer.isVisible() and later.state.settings.prior is None


def test_a_yes_downloads_and_holds_for_new_images(solved, new_user, photo, monkeypatch):
    (model := Model(monkeypatch)).may_encode.set()
    offer = struggle(solved)
    solved.paint(1, [(8, 90), (14, 90)])
    solved.wait_until(offer.isVisible)
    offer.button.click()
    solved.settle()
    assert model.downloaded and model.priors[-1] == "sam"
    (later := new_user()).open(two_discs(photo.with_name("later.png"), seed=1))
    later.settle()
    assert later.editor.sidebar.finding.prior.isChecked() and len(model.encoded) == 2
    assert (
        not later.window.workspace.has_project and not later.window.workspace.live.history.undo_text
    )


def test_a_cancelled_download_leaves_the_model_off(solved, monkeypatch):
    stopped = threading.Event()

    def download(prior, progress, cancelled):
        progress(1, 4)
        while not cancelled():
            stopped.wait(0.01)
        stopped.set()
        raise Cancelled

    Model(monkeypatch)
    monkeypatch.setattr(weights, "download", download)
    solved.editor.sidebar.finding.prior.click()
    tasks = solved.window.workspace.tasks
    solved.wait_until(lambda: [task.done_of_total for task in tasks.titled] == [(1, 4)])
    tasks.titled[0].cancel()
    solved.settle()
    assert stopped.is_set() and solved.state.settings.prior is None and not solved.warning


@pytest.mark.parametrize("end", ["leave", "tool", "mask", "background"])
def test_the_thing_under_the_brush_is_outlined(user, photo, monkeypatch, end):
    square = np.array([[-9, -9], [9, -9], [9, 9], [-9, 9], [-9, -9]])
    (Model(monkeypatch)).may_encode.set()
    monkeypatch.setattr(preview, "outline_at", lambda prepared, prior, point: [square + point])
    user.open(photo)
    finding = user.editor.sidebar.finding
    finding.prior.click()
    user.wait_until(finding.prior.isChecked)
    user.settle()
    x, y = ON_LEFT[0]
    before = user.seen_at(x + 7, y + 7)
    for point in ((120, 50), (100, 20), (x, y)):
        user.mouse(QEvent.Type.MouseMove, user.place(*point))
    user.wait_until(lambda: finding.hover.outline.contains(QPointF(x, y)))
    assert np.any(user.seen_at(x + 7, y + 7) != before) and user.state.is_blank
    {
        "leave": lambda: QApplication.sendEvent(user.editor.canvas, QEvent(QEvent.Type.Leave)),
        "tool": lambda: user.command("tool.eraser"),
        "mask": lambda: user.click(x, y),
        "background": lambda: user.choose_label(0),
    }[end]()
    user.settle()
    assert finding.hover.outline.isEmpty()
