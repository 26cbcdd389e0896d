"""The solver's panel says what was minimised, and how that went."""

from functools import partial

import numpy as np
import pytest

import segapp
from segapp._gui.panels.plot import tick_labels, ticks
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


@pytest.mark.parametrize(("low", "high"), [(3.0985, 3.1015), (0, 0.02), (61_934, 79_810)])
def test_no_two_ticks_read_alike(low, high):
    for value, text in tick_labels(low, high).items():
        assert float(text.replace(",", "")) == pytest.approx(value)


def test_one_switch_gives_the_papers_method_and_its_true_gap(solved):
    sidebar = solved.editor.sidebar
    sidebar.finding.paper.click()
    solved.settle()
    assert sidebar.solver.isVisible() and not sidebar.finding.prior.isEnabled()
    pixels, seeds = solved.workspace.live.image.pixels, solved.strokes
    solve = partial(segapp.segment, pixels, seeds, background=seeds.max(), mode="gmm")
    assert np.array_equal(solved.mask, solve(form="laplacian").labels)
    sidebar.solver.form.setCurrentText("As printed")
    solved.settle()
    printed, least = solve(form="printed"), solve().energy
    gap = 100 * (printed.energy - least) / (least - printed.bound)
    assert f"Gap: {abs(gap):.2f} % above the proven minimum" in sidebar.solver.summary.text()
    sidebar.finding.paper.click()
    assert (solved.state.settings.mode, solved.state.settings.form) == ("object", "flow")
    solved.key("Ctrl+Z")
    assert sidebar.finding.paper.isChecked()


def test_the_first_screen_offers_the_sample_as_in_the_paper(user):
    user.window.welcome.paper.click()
    user.settle()
    assert user.state.settings.is_as_in_paper and user.mask.any()
    assert user.editor.sidebar.solver.isVisible()
    assert not user.workspace.preferences.get("Solver section open", False)
    for _ in range(2):
        user.editor.sidebar.sections["Solver"].heading.click()
    assert user.workspace.preferences.get("Solver section open", False)


def test_slow_shows_a_solve_from_its_first_frame_and_does_not_hold_up_the_mask(solved, panel):
    stream, shown = solved.editor.stream, []
    stream.frame_shown.connect(lambda: stream.frame and shown.append(stream.frame))
    panel.slow.click()
    panel.form.setCurrentIndex(1)
    solved.wait_until(lambda: solved.workspace.live.solver.solution and len(set(shown)) >= 2)
    assert stream.playing
    assert list(dict.fromkeys(shown))[:2] == stream.frames[:2]


def test_the_curve_ends_at_the_text_and_a_clean_up_is_named(solved, panel, monkeypatch):
    def with_a_hole(mode, marks, anchors, labels):
        labels = labels.copy()
        labels[45:50, 40:50] = 0
        return labels

    assert "clean-up" not in panel.summary.text()
    monkeypatch.setattr("segapp._segment.solve.solve.clean_up", with_a_hole)
    solved.key("F5")
    solved.settle()
    *_, solvers, last = panel.plot.curve
    assert last.energy > solvers.energy
    assert f"Energy {last.energy:,.1f}" in panel.summary.text()
    assert "dropped 50 px" in panel.summary.text()
    solved.key("Ctrl+3")
    assert "before the clean-up" in solved.editor.status.hint.text()


def test_the_constraints_are_on_the_bar_from_the_start(user, photo):
    user.open(photo)
    for name in ("tool.pin", "tool.apart", "area"):
        action = user.window.commands[name]
        assert user.editor.tool_bar.widgetForAction(action).isVisible()
        assert "When" in action.toolTip()
