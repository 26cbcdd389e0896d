import numpy as np
import pytest
from scipy import ndimage

from benchmarks import peers
from segapp import Area, SegappError, Span, mrf
from segapp.mrf._blocks import blocks
from segapp.mrf._problem import Problem
from segapp.mrf._settings import Settings
from segapp.mrf._solve import minimise
from tests.mrf.problems import FORMS, blobs, meets


def disc(shape=(60, 70)):
    """Costs that want label 1 only in a disc of radius 12."""
    middle = np.reshape(shape, (-1, *[1] * len(shape))) // 2
    inside = np.linalg.norm(np.indices(shape) - middle, axis=0) < 12
    return 3.0 * np.stack([inside, ~inside], -1), np.ones((6 - len(shape), *shape))


def natural(unary, weights, constraints, form="flow"):
    problem = Problem(np.moveaxis(unary, -1, 0), weights, constraints)
    return minimise(problem, Settings(form=form, natural=True))


def test_the_answer_and_the_bound_enclose_a_mixed_integer_programs():
    span, gaps = Span(1, (1, 1, 11, 9)), []
    for seed in range(6):
        unary, weights = blobs(seed, 2, (10, 12), smoothness=0.4)
        unary[..., 1] += 1
        best = peers.least_spanning_energy(unary, weights, span)
        result = mrf.solve(unary, weights, constraints=[span])
        assert meets(result.labels, [span])
        assert result.bound <= best + 1e-4 <= result.energy + 2e-4
        gaps.append(peers.gap(unary, result.energy, best))
    assert np.mean(gaps) < 1


@pytest.mark.parametrize(
    ("form", "shape", "box"),
    [(form, (60, 70), (8, 6, 62, 55)) for form in FORMS]
    + [("flow", (40, 40, 40), (3, 3, 3, 37, 37, 37))],
)
def test_a_natural_shape_is_one_piece_without_whiskers(form, shape, box):
    result = natural(*disc(shape), [Span(1, box)], form)
    assert meets(result.labels, [Span(1, box)])
    assert result.energy == pytest.approx(peers.energy(*disc(shape), result.labels))
    assert ndimage.label(result.labels)[1] == 1
    stout = ndimage.binary_opening(result.labels, np.ones((3,) * len(shape)))
    inner = np.add(box, np.repeat([1, -1], len(shape)))
    assert meets(stout, [Span(1, inner)])


@pytest.mark.parametrize("solve", [natural, lambda u, w, c: mrf.solve(u, w, constraints=c)])
@pytest.mark.parametrize("most", [54, 150, 700])
def test_a_span_holds_within_any_area_that_leaves_room(solve, most):
    constraints = [Span(1, (8, 6, 62, 55)), Area(1, max=most)]
    assert meets(solve(*disc(), constraints).labels, constraints)


@pytest.mark.parametrize("solve", [natural, lambda u, w, c: mrf.solve(u, w, constraints=c)])
def test_crossing_spans_hold_in_blocks(monkeypatch, solve):
    monkeypatch.setattr(blocks, "_WHOLE_BYTES", 0)
    monkeypatch.setattr(blocks, "_CORE", {2: 32})
    unary, weights = blobs(0, 3)
    unary[..., 1:] += 1
    constraints = [Span(1, (3, 5, 80, 40)), Span(2, (30, 0, 51, 70))]
    result = solve(unary, weights, constraints)
    assert meets(result.labels, constraints)
    assert (
        result.bound <= result.energy == pytest.approx(peers.energy(unary, weights, result.labels))
    )


def test_a_span_that_holds_anyway_leaves_the_optimum():
    result = mrf.solve(*disc(), constraints=[Span(1, (25, 20, 45, 40))])
    assert (result.energy, result.status) == (mrf.solve(*disc()).energy, "optimal")


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        ([Span(1, (8, 6, 62, 55)), Area(1, max=53)], r"span of label 1 .* and the area limit"),
        ([Span(1, (0, 0, 9, 9))], "0, 0, 9, 9.* and the pixels whose label is fixed"),
        ([Span(0, (9, 9, 10, 20)), Span(1, (9, 9, 10, 20))], "label 0 .* and the span of label 1"),
        ([Span(1, (0, 0, 71, 60))], "outside the 70×60 image"),
        ([Span(1, (0, 0, 0, 5, 5, 5))], "6 numbers"),
        ([Span(2, (0, 0, 5, 5))], "from 0 to 1"),
    ],
)
def test_errors_name_the_span(constraints, words):
    unary, weights = disc()
    unary[2, :, 1] = np.inf
    with pytest.raises(SegappError, match=words):
        mrf.solve(unary, weights, constraints=constraints)


@pytest.mark.parametrize("box", [None, "0005", (1, 2, 3), (5, 0, 5, 9), (0, 0, np.nan, 4)])
def test_a_malformed_box_is_refused(box):
    with pytest.raises(SegappError, match="left, top, right, bottom"):
        Span(1, box)
