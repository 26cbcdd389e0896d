import tracemalloc

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import segapp
from benchmarks import cells
from segapp import SegappError
from segapp._segment.image.optical_flow import optical_flow

SHAPE = (90, 160)


def texture(seed, shape=SHAPE):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(*shape, 3)), (2, 2, 0))
    return noise / noise.std()


def scene(places, radius=14, colours=((200, 60, 50), (200, 60, 50))):
    """Textured discs on a textured ground. `places` maps ids to centres."""
    frame, truth = 110 + 15 * texture(0), np.zeros(SHAPE, np.uint16)
    rows, columns = np.indices(SHAPE)
    for (label, (y, x)), colour in zip(places.items(), colours, strict=False):
        inside = np.hypot(rows - y, columns - x) < radius
        frame[inside] = (colour + 12 * np.roll(texture(label), (y, x), (0, 1)))[inside]
        truth[inside] = label
    return frame.clip(0, 255).astype(np.uint8), truth


def iou(a, b):
    return (a & b).sum() / (a | b).sum()


@pytest.mark.parametrize("step", [(0, 0), (1.5, -0.5), (-7, 11)])
def test_the_flow_is_a_known_shift(step):
    target = (50 + 12 * texture(1)).transpose(2, 0, 1).astype(np.float32)
    source = ndimage.shift(target, (0, -step[0], -step[1]), mode="nearest")
    flow = optical_flow(source, target)[:, 15:-15, 15:-15]
    assert np.abs(flow - np.reshape(step, (2, 1, 1))).mean() < 0.25


@pytest.mark.parametrize(
    "stored",
    [lambda f: f, lambda f: f[..., 0], lambda f: f[..., :2] * np.uint16(9), lambda f: f / 255],
    ids=["colour", "grey", "two channels", "float"],
)
def test_two_objects_that_look_alike_keep_their_ids(stored):
    frames, truths = zip(
        *(scene({7: (30, 20 + 9 * t), 300: (60, 140 - 9 * t)}) for t in range(12)), strict=True
    )
    results = list(segapp.track(map(stored, frames), truths[0]))
    assert len(results) == 12 and np.array_equal(results[0].labels, truths[0])
    for result, truth in zip(results, truths, strict=True):
        assert min(iou(result.labels == k, truth == k) for k in (7, 300)) > 0.85
        assert result.lost == () and result.bound <= result.energy + 1e-3


def test_an_object_that_vanishes_is_lost_until_it_returns():
    places = [{1: (45, 60)}, {1: (45, 64)}, {}, {}, {1: (45, 70)}, {1: (45, 72)}]
    frames, truths = zip(*map(scene, places), strict=True)
    results = list(segapp.track(frames, truths[0]))
    assert [result.lost for result in results] == [(), (), (1,), (1,), (), ()]
    assert not results[3].labels.any() and iou(results[5].labels > 0, truths[5] > 0) > 0.9


def test_with_no_zero_the_surround_keeps_its_id():
    frames, truths = zip(*(scene({1: (45, 60 + 5 * t)}) for t in range(3)), strict=True)
    *_, last = segapp.track(frames, 2 - truths[0])
    assert set(np.unique(last.labels)) == {1, 2} and iou(last.labels == 1, truths[2] == 1) > 0.9


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (3, 2), (30, 30)])
def test_any_small_clip_gives_the_masks_ids(shape):
    random = np.random.default_rng(0)
    mask = random.integers(0, 3, shape)
    mask[0, 0] = 1
    for result in segapp.track(random.random((3, *shape)), mask):
        assert result.labels.shape == shape and set(np.unique(result.labels)) <= {0, 1, 2}


def test_frames_are_read_one_at_a_time_and_not_kept():
    frame, truth = scene({1: (45, 60)})
    results, used = segapp.track((frame.copy() for _ in iter(int, 1)), truth), []
    next(results), next(results)
    tracemalloc.start()
    for _ in range(25):
        assert iou(next(results).labels > 0, truth > 0) > 0.95
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[-1] - used[4] < 3 * frame.nbytes


@pytest.mark.parametrize(
    ("frames", "mask", "message"),
    [
        ([], np.ones((4, 5)), "no frames"),
        ("clip.mp4", np.ones((4, 5)), "not images"),
        (np.zeros((2, 4, 5)), np.zeros((4, 5)), "mask is empty"),
        (np.zeros((2, 4, 5)), np.eye(4), "4 × 4 pixels and the first frame is 5 × 4"),
        (np.zeros((2, 4, 4)), np.eye(4) / 2, "not ids"),
        ([np.eye(4), np.eye(5)], np.eye(4), "Frame 2 is 5 × 5"),
        ([np.eye(4), np.full((4, 4), np.nan)], np.eye(4), "NaN"),
    ],
)
def test_bad_input(frames, mask, message):
    with pytest.raises(SegappError, match=message):
        list(segapp.track(frames, mask))


def test_a_real_clip(shared_data):
    folder = shared_data / "clips/drift-straight"
    frames, truths = (
        [np.array(Image.open(path)) for path in sorted((folder / part).iterdir())[:12]]
        for part in ("frames", "truth")
    )
    *_, last = segapp.track(frames, truths[0] == 1)
    assert iou(last.labels > 0, truths[-1] == 1) == pytest.approx(0.82, abs=0.02)
    assert iou(truths[0] == 1, truths[-1] == 1) < 0.7  # It has moved.


def behind_a_post(time, width=36, speed=6):
    """A disc that passes behind a post, and the part of it that is in sight."""
    frame, truth = scene({1: (45, 20 + speed * time)})
    post = np.s_[:, 80 - width // 2 : 80 + width // 2]
    frame[post], truth[post] = (np.add((40, 110, 60), 10 * texture(5)))[post], 0
    return frame, truth


@pytest.mark.parametrize("width", [12, 40])
def test_an_object_is_found_again_beyond_what_hides_it(width):
    frames, truths = zip(*(behind_a_post(time, width) for time in range(20)), strict=True)
    results = list(segapp.track(frames, truths[0]))
    for result, truth in zip(results, truths, strict=True):
        assert np.count_nonzero(result.labels > truth) < 60, "it took a part of the post"
    assert all(iou(results[t].labels > 0, truths[t] > 0) > 0.85 for t in range(15, 20))
    assert results[-1].lost == ()


def test_an_object_that_returns_elsewhere_is_not_taken_for_its_twin():
    twin = {2: (70, 80)}
    places = [{1: (25, 30)}, {1: (25, 18)}, {}, {}, {1: (25, 140)}, {1: (25, 134)}]
    frames, truths = zip(*(scene(twin | own) for own in places), strict=True)
    for result, truth in zip(segapp.track(frames, truths[0]), truths, strict=True):
        assert np.count_nonzero(result.labels != truth) < 100
    for result, truth in zip(segapp.track(frames, truths[0] == 1), truths, strict=True):
        assert not result.labels[truth == 2].any()


def test_marks_on_any_frames_keep_their_ids_in_both_directions():
    frames, truths = zip(
        *(scene({7: (25, 30 + 8 * t), 300: (65, 130 - 8 * t)}) for t in range(7)), strict=True
    )
    marks = {2: truths[2] * (truths[2] == 7), 5: truths[5]}
    results = list(segapp.track(iter(frames), marks))
    assert np.array_equal(results[5].labels, truths[5])
    for result, truth in zip(results, truths, strict=True):
        assert min(iou(result.labels == k, truth == k) for k in (7, 300)) > 0.85
    with pytest.raises(SegappError, match="the last frame is 6"):
        list(segapp.track(frames, {7: truths[0]}))


def test_between_two_marks_the_far_end_mends_what_the_near_one_loses():
    colours = [[(200, 60, 50)]] * 2 + [[(40, 70, 210)]] * 4
    frames, truths = zip(
        *(scene({1: (45, 30 + 60 * (t > 1) + 4 * t)}, colours=colours[t]) for t in range(6)),
        strict=True,
    )
    assert list(segapp.track(frames, truths[0]))[2].lost == (1,)
    for result, truth in zip(
        segapp.track(frames, {0: truths[0], 5: truths[5]}), truths, strict=True
    ):
        assert iou(result.labels > 0, truth > 0) > 0.85


def test_simulated_cells_are_linked_with_their_divisions():
    truth = cells.simulated(20, 0.3, 0.03, seed=0, side=160, frames=20)
    links, divisions = cells.scores(cells.linked(cells.renumbered(truth[0])), truth)
    assert len(truth[1]) > 10 and links > 0.98 and divisions > 0.8


def test_links_in_a_volume_go_by_its_spacing():
    masks = np.zeros((2, 8, 20, 40), int)
    masks[0, 1:3, 5:15, 5:15], masks[1, 1:3, 5:15, 9:19], masks[1, 4:6, 5:15, 5:15] = 4, 9, 8
    for spacing, follower in (((1, 1, 1), 8), ((3, 1, 1), 9)):
        lineage = segapp.link(masks, spacing=spacing)
        assert np.array_equal(lineage.labels[1] == 1, masks[1] == follower)
    with pytest.raises(SegappError, match="differ in size"):
        segapp.link([masks[0], masks[1, 0]])
