import pickle

import numpy as np
import pytest
from scipy import ndimage

from segapp import Area, Exclusion, SegappError, Span, read_volume, segment_volume
from segapp._segment.solve import refine, solve
from segapp._segment.volume import modes
from tests.volumes.shapes import SHAPE, ball, dice, noisy, outlined

BALL = ball()
VOLUME = noisy(BALL)
SEEDS = outlined(BALL, (0, 14))


@pytest.fixture(params=["native", "reduced"])
def size(request, monkeypatch):
    """A small volume takes the path of a large one: a coarser grid, then blocks in slabs."""
    if request.param == "reduced":
        monkeypatch.setattr(modes, "_WORKING_CELLS", 8000)
        monkeypatch.setattr(solve, "_SLAB_VOXELS", 6000)
        monkeypatch.setitem(refine._TILE, 3, 12)


def seeds_of(kind):
    seeds = np.zeros(SHAPE, np.uint8)
    if kind == "strokes":
        seeds[14, 20, 17:27], seeds[14, 3, 4:40] = 1, 2
    elif kind == "click":
        seeds[14, 20, 22] = 1
    elif kind == "voxels":
        seeds[14, 20, 22], seeds[0, 0, 0] = 1, 2
    elif kind == "faces":
        seeds[:] = 2
        seeds[2:-2, 2:-2, 2:-2] = ball(radius=3)[2:-2, 2:-2, 2:-2]
    elif kind == "off centre":
        seeds = outlined(BALL, (0, 21))
    elif kind == "loose":
        seeds = outlined(BALL, (0, 14), gap=10)
    else:
        seeds = outlined(
            BALL, *{"y": [(1, 18)], "x": [(2, 18), (2, 26)]}.get(kind, [(0, 14), (2, 22)])
        )
    return seeds


@pytest.mark.usefixtures("size")
@pytest.mark.parametrize(
    "kind", ["strokes", "click", "voxels", "faces", "off centre", "loose", "y", "x", "crossing"]
)
def test_any_marks_give_the_whole_object(kind):
    seeds = seeds_of(kind)
    result = segment_volume(VOLUME, seeds, background=2)
    assert dice(result.labels == 1, BALL) > 0.97
    assert np.array_equal(result.labels[seeds > 0], seeds[seeds > 0] % 2)
    assert result.bound <= result.energy


@pytest.mark.parametrize("cells", [25_000, 400_000])
def test_a_winding_tube_is_followed_far_from_its_mark_and_a_twin_is_left(monkeypatch, cells):
    monkeypatch.setattr(modes, "_WORKING_CELLS", cells)
    z, y, x = np.indices((90, 40, 44))
    tube = np.hypot(y - 14 - 6 * np.sin(z / 9), x - 14 - 6 * np.cos(z / 9)) < 4
    twin = np.hypot(y - 33, x - 36) < 4
    volume, seeds = noisy(tube | twin), outlined(tube, (0, 10))
    assert dice(segment_volume(volume, seeds, background=2).labels == 1, tube) > 0.95
    for mode in ("similar", "gmm"):
        found = segment_volume(volume, seeds, background=2, mode=mode).labels
        assert dice(found == 1, tube | twin) > 0.95


@pytest.mark.usefixtures("size")
@pytest.mark.parametrize("mode", ["object", "gmm"])
def test_a_box_alone_finds_what_is_in_it(mode):
    twin = ball((5, 6, 6), 4)
    rows = np.argwhere(BALL)
    box = (*(rows.min(axis=0) - 2)[::-1], *(rows.max(axis=0) + 3)[::-1])
    labels = segment_volume(noisy(BALL | twin), box=box, mode=mode).labels
    assert dice(labels == 1, BALL) > 0.95


@pytest.mark.usefixtures("size")
def test_pins_hold_their_voxels_and_other_channels_are_ignored():
    pins = 2 * ball((10, 20, 22), 1)
    noise = np.random.default_rng(1).random(SHAPE) * 50
    both = np.stack([noise, VOLUME], axis=-1)
    labels = segment_volume(both, SEEDS, background=2, pins=pins, channels=[1]).labels
    assert np.array_equal(labels, segment_volume(VOLUME, SEEDS, background=2, pins=pins).labels)
    assert not labels[pins > 0].any()
    assert dice(labels == 1, BALL) > 0.96


def test_a_slanting_object_is_joined_where_colour_says_nothing():
    z, y, x = np.indices(SHAPE)
    rod = np.hypot(y - 20, x - 8 - z) < 5
    volume = noisy(np.where(np.isin(z, (2, 25)), rod, 0.5), 0.05)
    found = segment_volume(volume, outlined(rod, (0, 2), (0, 25)), background=2).labels == 1
    assert dice(found[2:26], rod[2:26]) > 0.75


@pytest.mark.usefixtures("size")
@pytest.mark.parametrize("background", [None, 7])
def test_several_labels_keep_their_ids(background):
    one, other = ball((10, 14, 12), 7), ball((18, 26, 31), 8)
    colours = noisy(one[..., None] * [1, 0, 0] + other[..., None] * [0, 0.4, 1])
    first, second = outlined(one, (0, 10)), outlined(other, (1, 26))
    seeds = np.select([first == 1, second == 1, first + second > 0], [300, 70_000, 7])
    labels = segment_volume(colours, seeds, background=background).labels
    truth = np.select([one, other], [300, 70_000], 0 if background else 7)
    assert np.count_nonzero(labels != truth) < 0.04 * np.count_nonzero(one | other)


def test_a_dab_in_a_tight_loop_fills_the_object_although_its_colours_are_mixed():
    large = ball((6, 40, 40), 30, (12, 80, 80))
    seeds = outlined(large, (0, 6), gap=3) // 2 * 2
    seeds[6, 40, 36:45] = 1
    labels = segment_volume(noisy(large, 0.6), seeds, background=2).labels
    assert dice(labels == 1, large) > 0.93


def test_spacing_counts_by_its_proportions_alone():
    thick = ball((5, 20, 22), 13, (11, 40, 44), (4, 1, 1))
    volume, seeds = noisy(thick, 0.5), outlined(thick, (0, 5))
    solved = [
        segment_volume(volume, seeds, background=2, spacing=it)
        for it in ((4, 1, 1), (0.4, 0.1, 0.1), None)
    ]
    assert np.array_equal(solved[0].labels, solved[1].labels)
    assert dice(solved[0].labels == 1, thick) > max(0.9, dice(solved[2].labels == 1, thick))


@pytest.mark.usefixtures("size")
@pytest.mark.parametrize("limits", [(None, 1500), (5000, None), (2222, 2222), (30_000, None)])
def test_area_limits_hold_in_voxels_and_keep_one_piece(limits):
    labels = segment_volume(VOLUME, SEEDS, background=2, constraints=[Area(1, *limits)]).labels
    assert (limits[0] or 0) <= labels.sum() <= (limits[1] or np.inf)
    assert np.array_equal(labels[SEEDS > 0], SEEDS[SEEDS > 0] % 2)
    pieces = np.bincount(ndimage.label(labels, np.ones((3, 3, 3)))[0].ravel())[1:]
    assert pieces.max() > 0.98 * pieces.sum()


@pytest.mark.usefixtures("size")
def test_exclusions_and_spans_hold():
    a, b = ball((14, 20, 22), 1), ball((8, 20, 22), 1)
    labels = segment_volume(VOLUME, SEEDS, background=2, constraints=[Exclusion(a, b)]).labels
    assert labels[a].all()
    assert not labels[b].any()
    span = Span(1, (14, 12, 2, 30, 28, 26))
    labels = segment_volume(VOLUME, SEEDS, background=2, constraints=[span]).labels
    assert labels[2:26, 12:28, 14:30].any(axis=(1, 2)).all()


@pytest.mark.usefixtures("size")
def test_a_correction_acts_where_it_is():
    stray, missed = ball((5, 6, 6), 4), ball((21, 33, 36), 4)
    volume = noisy(BALL | missed)
    previous = (ndimage.binary_erosion(BALL) | stray).astype(np.uint8)
    seeds = np.zeros(SHAPE, np.uint8)
    seeds[5, 6, 5:8], seeds[21, 33, 35:38] = 2, 1
    labels = segment_volume(volume, seeds, background=2, previous=previous).labels
    assert labels[stray].mean() < 0.1
    assert labels[missed].mean() > 0.85
    away = ~ndimage.binary_dilation(stray | missed, iterations=3)
    assert np.array_equal(labels[away], previous[away])


def test_a_dab_between_loops_corrects_them_with_or_without_previous():
    _, y, x = np.indices(SHAPE)
    rod, bud = np.hypot(y - 20, x - 14) < 6, ball((14, 20, 24), 5)
    volume, seeds = noisy(rod | bud), outlined(rod, (0, 3), (0, 24))
    first = segment_volume(volume, seeds, background=2)
    assert first.labels[bud].mean() > 0.9
    seeds[14, 19:22, 24:26] = 2
    for previous in (first, None):
        labels = segment_volume(volume, seeds, background=2, previous=previous).labels
        assert labels[bud & ~rod].mean() < 0.3
        assert labels[rod].mean() > 0.95


@pytest.mark.usefixtures("size")
def test_frames_stream_and_a_stop_keeps_the_constraints():
    frames = []
    result = segment_volume(VOLUME, SEEDS, background=2, callback=frames.append)
    assert frames[-1].relaxed.shape == (*SHAPE, 2)
    assert dice(frames[-1].relaxed[..., 1] > 0.5, BALL) > 0.85
    assert all(frame.bound <= result.energy * (1 + 1e-5) for frame in frames)
    assert np.array_equal(pickle.loads(pickle.dumps(result)).labels, result.labels)
    limit = [Area(1, max=1500)]
    stopped = segment_volume(
        VOLUME, SEEDS, background=2, constraints=limit, callback=lambda _: True
    )
    assert stopped.status == "stopped"
    assert stopped.labels.sum() <= 1500


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"volume": VOLUME[0]}, r"\(D, H, W\)"),
        ({"volume": VOLUME * np.nan}, "NaN"),
        ({"volume": np.broadcast_to(np.uint8(0), (2000,) * 3)}, "limit is 250 million"),
        ({"seeds": SEEDS[0]}, r"\(D, H, W\)"),
        ({"seeds": SEEDS[1:]}, "44×40×27"),
        ({"seeds": None}, "no strokes"),
        ({"seeds": SEEDS % 2, "background": None}, "only one label"),
        ({"spacing": (1, 0, 1)}, "three positive numbers"),
        ({"spacing": (1, 1)}, "three positive numbers"),
        ({"box": (0, 0, 9, 9)}, "six numbers"),
        ({"box": (0, 0, 0, 9, 9, 9)}, "outside the box"),
        ({"p": 0}, "p is 0"),
        ({"mode": "all"}, "unknown"),
        ({"prior": "magic"}, "prior"),
        ({"constraints": [Area(1, max=3)]}, "area limit"),
        ({"constraints": [Area(5, max=3)]}, "label 5"),
    ],
)
def test_bad_input_is_refused(changes, words):
    with pytest.raises(SegappError, match=words):
        segment_volume(**{"volume": VOLUME, "seeds": SEEDS, "background": 2} | changes)


@pytest.mark.parametrize("seed", range(25))
def test_any_request_keeps_its_marks_and_limits(seed, monkeypatch):
    random = np.random.default_rng(seed)
    monkeypatch.setattr(modes, "_WORKING_CELLS", random.choice([30, 10**6]))
    shape = tuple(random.choice([1, 2, 5, 9, 14], 3))
    volume = random.random(shape + (2,) * (seed % 2)) * (seed % 7 > 0)
    seeds = random.integers(1, 4, shape) * (random.random(shape) < random.choice([0.03, 0.4]))
    seeds.flat[0], seeds.flat[-1] = 2, 1
    limit = int(np.count_nonzero(seeds == 1)) + int(random.integers(9))
    labels = segment_volume(
        volume,
        seeds,
        background=3 if seed % 3 == 0 or seeds.size == 1 else None,
        spacing=random.choice([0.5, 1, 6], 3),
        constraints=[Area(1, max=limit)][: seed % 2],
        mode=random.choice(["object", "object", "similar", "gmm"]).item(),
        previous=random.integers(1, 3, shape) if seed % 5 == 0 else None,
        box=(0, 0, 0, *shape[::-1]) if seed % 4 == 1 else None,
        split=seed % 3 != 1,
        form="laplacian" if seed % 6 == 2 else "flow",
    ).labels
    marked = (seeds > 0) & (seeds < 3)
    assert np.array_equal(labels[marked], seeds[marked])
    assert seed % 2 == 0 or np.count_nonzero(labels == 1) <= limit


@pytest.mark.parametrize("axis", range(3))
def test_a_real_hippocampus_marked_along_each_axis(shared_data, axis):
    folder = shared_data / "volumes/hippocampus"
    truth = read_volume(folder / "truth/001.tif").voxels == 1
    held = np.flatnonzero(np.moveaxis(truth, axis, 0).any(axis=(1, 2)))
    seeds = outlined(truth, *((axis, int(at)) for at in np.quantile(held, [0.2, 0.5, 0.8])))
    labels = segment_volume(read_volume(folder / "images/001.tif"), seeds, background=2).labels
    assert dice(labels == 1, truth) == pytest.approx((0.77, 0.77, 0.78)[axis], abs=0.02)
