"""What `segment` promises of any call."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import segapp
from segapp._segment.energy import Costs, Mode
from segapp._segment.image.cache import ImageCache
from segapp._segment.job import start_job
from segapp._segment.pipeline import run, run_mode
from segapp._segment.request import Request
from segapp._segment.result import Cancelled
from segapp._segment.solve import solve as solving
from tests.segment.pictures import disc, overlap, paint, twins

MODES = pytest.mark.parametrize("mode", ["object", "similar"])


@pytest.mark.parametrize("form", ["flow", "laplacian"])
def test_object_mode_finds_only_what_was_touched(form):
    image, seeds, left, _ = twins()
    labels = segapp.segment(image, seeds, background=2, form=form).labels
    assert overlap(labels == 1, left) > 0.98
    assert set(np.unique(labels)) == {0, 1}


@pytest.mark.parametrize("ids", [(7, 3), (200, 255), (300, 70000)])
def test_ids_are_kept_and_the_background_comes_out_as_zero(ids):
    image, seeds, left, _ = twins()
    seeds = np.array([0, *ids])[seeds]
    assert set(np.unique(segapp.segment(image, seeds).labels)) == set(ids)
    labels = segapp.segment(image, seeds, background=ids[1]).labels
    assert set(np.unique(labels)) == {0, ids[0]}
    assert overlap(labels == ids[0], left) > 0.98


@MODES
@pytest.mark.parametrize("seed", range(12))
def test_any_small_image_keeps_its_strokes_and_repeats(seed, mode):
    rng = np.random.default_rng(seed)
    shape = [(1, 50), (50, 1), (1, 2), (2, 2), (3, 7), (40, 33)][seed % 6]
    image = rng.random((*shape, rng.choice([1, 2, 3, 4, 9]))) * (seed % 4 > 0)
    seeds = np.zeros(shape, int)
    count = min(seeds.size, rng.integers(2, 6))
    seeds.flat[rng.choice(seeds.size, count, replace=False)] = np.arange(1, count + 1)
    before = image.copy(), seeds.copy()
    result = segapp.segment(image, seeds, mode=mode)
    assert (result.labels[seeds > 0] == seeds[seeds > 0]).all()
    assert result.bound <= result.energy < np.inf
    assert (segapp.segment(image, seeds, mode=mode).labels == result.labels).all()
    assert (image == before[0]).all() and (seeds == before[1]).all()


@MODES
@pytest.mark.parametrize(
    "stored",
    [
        lambda x: x.astype(np.uint16) * 3 + 900,
        lambda x: x.astype(np.int16) - 300,
        lambda x: (x / 255).astype(np.float16),
        lambda x: x * 1e-9 + 1,
        lambda x: x.astype(">u2"),
        lambda x: np.dstack([x, np.full(x.shape[:2], 255, np.uint8)]),
        lambda x: np.dstack([x[..., :1] * 0 + 9] * 7 + [x[..., 0]]),
        lambda x: np.asfortranarray(x[..., 0]),
    ],
)
def test_bit_depth_exposure_and_channels_do_not_matter(stored, mode):
    image, seeds, *_ = twins()
    wanted = segapp.segment(image, seeds, background=2, mode=mode).labels
    found = segapp.segment(stored(image), seeds, background=2, mode=mode).labels
    assert overlap(found == 1, wanted == 1) > 0.99


def test_a_hot_pixel_does_not_flatten_a_dim_image():
    image, seeds, left, _ = twins()
    dim = image[..., 0].astype(np.uint16) + 100
    dim[100, 100] = 65535
    assert overlap(segapp.segment(dim, seeds, background=2).labels == 1, left) > 0.98


def test_the_most_labels():
    tiles = np.arange(255).reshape(15, 17).repeat(8, 0).repeat(8, 1)
    image = np.random.default_rng(0).integers(0, 256, (255, 3), np.uint8)[tiles]
    seeds = np.zeros(tiles.shape, np.uint8)
    seeds[4::8, 4::8] = tiles[4::8, 4::8] + 1
    assert (segapp.segment(image, seeds).labels == tiles + 1).mean() > 0.97


@pytest.mark.parametrize("scale", [1, 5])
def test_energy_and_bound_are_those_of_the_last_problem_solved(monkeypatch, scale):
    solved = []

    def minimise(problem, *rest):
        solved.append((problem, real(problem, *rest)))
        return solved[-1][1]

    real = solving.minimise
    monkeypatch.setattr(solving, "minimise", minimise)
    image, seeds, *_ = twins(scale)
    frames = []
    result = segapp.segment(image, seeds, background=2, callback=frames.append)
    earlier = sum(answer.energy for _, answer in solved[:-1])
    assert len(solved) == (1 if scale == 1 else 2)
    problem, last = solved[-1]  # At full size, only the box round the object is solved.
    assert result.labels.sum() == last.labels.sum()
    assert result.energy == pytest.approx(earlier + problem.energy(last.labels))
    assert all(frame.bound <= result.energy * (1 + 1e-6) for frame in frames)
    assert (np.diff([frame.iteration for frame in frames]) > 0).all()
    assert frames[0].relaxed.shape == (*seeds.shape, 2)
    assert overlap(frames[-1].relaxed[..., 1] > 0.5, result.labels == 1) > 0.95


def test_a_cleaned_up_mask_has_its_own_energy_and_is_not_called_optimal():
    image, seeds, left, right = twins()
    job = start_job(ImageCache(image), Request(seeds, 2), None, None)
    costs = np.float32([left | right, ~(left | right)])
    result = run_mode(job, Mode([lambda *_: Costs(costs, smoothness=0)], connected=True))
    assert (result.labels == left).all()
    assert (result.energy, result.bound, result.status) == (right.sum(), 0, "converged")


@pytest.mark.parametrize("scale", [1, 20])
def test_a_callback_stops_the_solve_and_keeps_its_progress(scale):
    image, seeds, left, _ = twins(scale)
    frames = []
    result = segapp.segment(image, seeds, callback=lambda f: frames.append(f) or len(frames) == 3)
    assert (result.status, len(frames)) == ("stopped", 3)
    assert (result.labels[seeds > 0] == seeds[seeds > 0]).all()
    assert overlap(result.labels == 1, left) > 0.6


@MODES
def test_cancelling_works_at_every_stage_and_spoils_nothing(mode):
    image, seeds, *_ = twins()
    request, polls = Request(seeds, 2, mode=mode), []
    wanted = run(ImageCache(image), request, cancelled=lambda: bool(polls.append(0))).labels
    cache = ImageCache(image)
    for allowed in range(0, len(polls) - 6, 3):
        answers = iter([False] * allowed)
        with pytest.raises(Cancelled):
            run(cache, request, cancelled=lambda answers=answers: next(answers, True))
    assert len(polls) >= 10
    assert (run(cache, request).labels == wanted).all()


@MODES
def test_a_seed_walled_in_by_excluded_pixels(mode):
    image, seeds, left, _ = twins()
    wall = disc(seeds.shape, 60, 55, 22) & ~disc(seeds.shape, 60, 55, 17)
    labels = run(ImageCache(image), Request(seeds, 2, mode=mode, excluded=wall)).labels
    assert not labels[wall].any()
    assert labels[disc(seeds.shape, 60, 55, 16)].all()
    assert labels[left & ~disc(seeds.shape, 60, 55, 22)].any() == (mode == "similar")


def test_edges_of_a_large_image_are_decided_at_full_resolution():
    shape = (1800, 2400)
    down, across = np.ogrid[: shape[0], : shape[1]]
    thing = disc(shape, 900, 1200, 500 + 3 * np.sin(150 * np.arctan2(down - 900, across - 1200)))
    seeds = np.zeros(shape, np.uint8)
    seeds[900, 1000:1400], seeds[100, 200:2200] = 1, 2
    image = paint(shape, (60, 90, 160), (thing, (210, 70, 50)))
    wrong = (segapp.segment(image, seeds, background=2).labels == 1) != thing
    assert wrong.sum() < 300  # Of an outline 6,000 pixels long, with ripples finer than a cell.


def test_a_small_object_in_a_large_image():
    shape = (1500, 2000)
    thing = disc(shape, 400, 1500, 16)
    seeds = np.zeros(shape, np.uint8)
    seeds[400, 1492:1508], seeds[900, 200:1000] = 1, 2
    image = paint(shape, (60, 90, 160), (thing, (110, 110, 120)))
    frames = []
    result = segapp.segment(image, seeds, background=2, callback=frames.append)
    assert overlap(result.labels == 1, thing) > 0.97
    assert overlap(frames[-1].relaxed[..., 1] > 0.5, thing) > 0.7
    assert result._costs[1, 10, 10] > result._costs[0, 10, 10] == 0


def test_a_result_pickles_without_its_image():
    image, seeds, *_ = twins()
    result = segapp.segment(image, seeds)
    stored = pickle.dumps(result)
    assert len(stored) < image.nbytes
    assert (pickle.loads(stored).labels == result.labels).all()


def test_light_modules_stay_light():
    code = (
        "import sys, segapp._networks.sam.weights;"
        "assert not {'onnxruntime', 'numba', 'sklearn'} & set(sys.modules);"
        "import segapp._segment.terms.sam.encoder; assert 'onnxruntime' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
