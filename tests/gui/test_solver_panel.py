"""The solver's panel says what was minimised, and how that went."""

import numpy as np
import pytest

import segapp
from segapp._gui.panels.plot import ticks
from tests.gui.scenes import ON_RIGHT


@pytest.fixture
def panel(solved):
    solved.editor.sidebar.sections["Solver"].heading.click()
    solved.key("F5")
    solved.settle()
    return solved.editor.sidebar.solver


def test_the_papers_mode_gives_the_mask_and_energy_of_the_library(solved, panel):
    panel.costs.setCurrentText("Mixtures (paper)")
    solved.settle()
    pixels, seeds = solved.workspace.live.image.pixels, solved.strokes
    wanted = segapp.segment(pixels, seeds, background=seeds.max(), mode="gmm")
    assert np.array_equal(solved.mask, wanted.labels)
    assert f"Energy {wanted.energy:,.1f}" in panel.summary.text()
    assert "other costs" in panel.summary.text()


def test_the_run_before_is_kept_and_compared_only_under_the_same_costs(solved, panel):
    first, energy = panel.plot.curve, solved.workspace.live.solver.solution.energy
    panel.p.setValue(5)
    solved.settle()
    assert panel.plot.previous == first
    assert f"Before (Flow, p = 2): {energy:,.1f}" in panel.summary.text()
    assert "local" not in panel.summary.text()
    solved.paint(1, ON_RIGHT)
    solved.settle()
    assert "local" in panel.summary.text() and "does not compare" in panel.summary.text()
    assert solved.workspace.live.solver.solution.energy > 0
    assert not panel.plot.grab().isNull()


def test_the_replay_pauses_and_scrubs(solved, panel):
    stream = solved.editor.stream
    panel.form.setCurrentIndex(1)
    solved.settle()
    frames = stream.frames
    solved.key("F6")
    solved.wait_until(lambda: stream.position >= 1)
    solved.key("F6")
    assert stream.replaying and not stream.playing
    panel.position.setValue(0)
    assert stream.frame is frames[0]
    share = np.mean(frames[0].relaxed.max(-1) < 0.99)
    assert panel.plot.curve[0].fractional == pytest.approx(share, abs=0.02)
    assert f"Iteration {frames[0].iteration}," in panel.summary.text()
    panel.position.setValue(panel.position.maximum())
    assert not stream.replaying and stream.frame is None


def test_a_tight_box_is_reached_in_every_row_and_column(user, photo):
    user.open(photo)
    user.key("R")
    user.drag([(14, 14), (80, 84)])
    user.settle()
    left, top, right, bottom = user.state.prompts.box.rect
    assert not user.mask[top:bottom, left:right].any(1).all()
    user.editor.sidebar.constraints.tight.click()
    user.settle()
    inside = user.mask[top:bottom, left:right]
    assert inside.any(0).all() and inside.any(1).all()


def test_axes_get_a_few_round_numbers():
    for low, span in np.random.default_rng(0).lognormal(0, 5, (200, 2)):
        found = ticks(low, low + (span := max(span, low / 1e4)))
        assert 2 <= len(found) <= 5
        assert low <= found[0] < found[-1] <= low + span
