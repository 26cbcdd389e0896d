"""The energy's terms, the paper's mode, and how constraints join them."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data
from skimage.morphology import convex_hull_image

import segapp
from segapp._base.assets import asset_path
from segapp._segment.energy import Costs, Mode
from segapp._segment.image.cache import ImageCache
from segapp._segment.job import start_job
from segapp._segment.pipeline import run, run_mode
from segapp._segment.request import Request
from tests.segment.pictures import disc, overlap, twins


def test_terms_add_up_and_the_solve_finds_their_minimum():
    rng, seeds = np.random.default_rng(0), np.zeros((3, 4), np.uint8)
    seeds[0, 0], seeds[2, 3] = 1, 2
    parts = rng.normal(size=(2, 2, 3, 4)).astype(np.float32)
    terms = [lambda *_: Costs(parts[0]), lambda *_: Costs(parts[1])]
    job = start_job(ImageCache(rng.random((3, 4))), Request(seeds), None, None)
    wanted = np.where(seeds, seeds, parts.sum(axis=0).argmin(axis=0) + 1)
    assert (run_mode(job, Mode(terms)).labels == wanted).all()


@pytest.mark.parametrize("form", ["flow", "laplacian"])
def test_the_papers_mode_goes_by_colour_alone(form):
    image, seeds, left, right = twins()
    labels = segapp.segment(image, seeds, background=2, mode="gmm", form=form).labels
    assert overlap(labels == 1, left | right) > 0.99


def test_the_papers_mode_is_one_solve_at_any_size():
    image, seeds, left, right = twins(5)
    frames = []
    result = segapp.segment(image, seeds, background=2, mode="gmm", callback=frames.append)
    assert {frame._stage for frame in frames} == {""} and result.status == "optimal"
    assert result._costs.shape == (2, *seeds.shape)
    assert overlap(result.labels == 1, left | right) > 0.99


def test_in_the_papers_mode_a_constraint_never_lowers_the_optimum():
    image = data.coffee()[::5, ::5]
    seeds = np.zeros(image.shape[:2], np.uint8)
    seeds[12:60, 57], seeds[8:76, 8] = 1, 2
    free = segapp.segment(image, seeds, background=2, mode="gmm")
    area, spots = free.labels.sum(), (disc(seeds.shape, 20, column, 1) for column in (52, 64))
    for constraint in (
        segapp.Area(1, max=0.7 * area),
        segapp.Area(1, min=1.3 * area),
        segapp.Exclusion(*spots),
        segapp.Span(1, (15, 2, 110, 78)),
    ):
        held = segapp.segment(image, seeds, background=2, mode="gmm", constraints=[constraint])
        assert constraint.holds(held.labels) and held.energy >= free.energy
        assert held._costs_key == free._costs_key


def test_a_constraint_adds_to_the_costs():
    image, seeds, left, _ = twins()
    # A term knows that the lower half matters more; the image shows no sign of it.
    worth = np.where(left, np.where(np.arange(120)[:, None] > 56, 60, 1), -5).astype(np.float32)
    mode = Mode([lambda *_: Costs(np.stack([worth, 0 * worth]), 1.0)], connected=True)
    request = Request(seeds, 2, constraints=[segapp.Area(1, max=left[57:].sum())])
    labels = run_mode(start_job(ImageCache(image), request, None, None), mode).labels
    assert overlap(labels == 1, left & (worth > 1)) > 0.97


def test_frames_stream_and_a_stop_keeps_the_constraint():
    image, seeds, left, _ = twins()
    limit, frames = segapp.Area(1, max=left.sum() // 2), []
    result = segapp.segment(image, seeds, background=2, constraints=[limit], callback=frames.append)
    stages = [frame._stage for frame in frames]
    assert stages == sorted(stages) and set(stages) == {"", "constrained"}
    assert all(frame.bound <= result.energy * (1 + 1e-6) for frame in frames)
    for count in (1, stages.index("constrained") + 1):
        answers = iter([False] * (count - 1) + [True])
        stopped = segapp.segment(
            image, seeds, background=2, constraints=[limit], callback=lambda _, a=answers: next(a)
        )
        assert stopped.status == "stopped" and limit.holds(stopped.labels)


def test_messages_use_the_callers_names():
    image, seeds, *_ = twins()
    for label, words in ((1, "“cat”.* and the strokes"), (5, "“dog”, which has no strokes")):
        names = {1: "“cat”", 5: "“dog”"}
        with pytest.raises(segapp.SegappError, match=words):
            run(
                ImageCache(image),
                Request(seeds, 2, constraints=[segapp.Area(label, 0, 3)], names=names),
            )


def test_the_sample_comes_out_clean():
    image, seeds = (np.asarray(Image.open(asset_path(f"sample{n}.png"))) for n in ("", "-strokes"))
    found = segapp.segment(image, seeds, background=255).labels == 1
    assert ndimage.label(found)[1] == ndimage.label(~found)[1] == 1
    assert not found[394:].any()  # The shadow under the saucer
    # The saucer's lower rim is an ellipse, so a ragged mask would stray from its convex hull.
    assert (convex_hull_image(found) ^ found)[200:].sum() < 0.01 * found[200:].sum()


def test_the_papers_mode_says_that_it_has_no_use_for_a_prior():
    image, seeds, *_ = twins()
    with pytest.warns(UserWarning, match="prior is not used"):
        segapp.segment(image, seeds, background=2, mode="gmm", prior="sam")
