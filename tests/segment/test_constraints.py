import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import segapp
from segapp._base.assets import asset_path
from segapp._base.errors import ClashError
from segapp._segment.image.cache import ImageCache
from segapp._segment.pipeline import run
from segapp._segment.request import Request
from tests.segment.pictures import disc, overlap, paint, twins

BOX = (20, 25, 92, 95)


def pieces(mask):
    return ndimage.label(mask, np.ones((3, 3)))[1]


def test_a_box_alone_finds_its_object():
    image, _, left, _ = twins()
    assert overlap(segapp.segment(image, box=BOX).labels == 1, left) > 0.98


@pytest.mark.parametrize(("stroke", "background", "wanted"), [(1, None, 1), (2, 2, 1), (1, 2, 1)])
def test_strokes_of_one_label_are_enough_with_a_box(stroke, background, wanted):
    image, seeds, left, _ = twins()
    labels = segapp.segment(image, seeds * (seeds == stroke), box=BOX, background=background).labels
    assert overlap(labels == wanted, left) > 0.98


def test_strokes_correct_a_box():
    image, _, left, right = twins()
    seeds = 2 * disc(left.shape, 60, 145, 8)
    assert overlap(segapp.segment(image, box=(20, 25, 180, 95)).labels == 1, left | right) > 0.98
    labels = segapp.segment(image, seeds, background=2, box=(20, 25, 180, 95)).labels
    assert overlap(labels == 1, left) > 0.95


def test_two_labels_in_one_box():
    image, seeds, left, right = twins()
    seeds[60, 135:155] = 5
    labels = segapp.segment(image, seeds, background=2, box=(20, 25, 180, 95)).labels
    assert min(overlap(labels == 1, left), overlap(labels == 5, right)) > 0.98


@pytest.mark.parametrize("box", [(-9, -9, 999, 999), (50, 50, 51, 51), (0, 0, 55, 120)])
def test_nothing_lies_outside_any_box(box):
    labels = segapp.segment(twins()[0], box=box).labels
    assert labels[max(box[1], 0) : box[3], max(box[0], 0) : box[2]].sum() == labels.sum()


@pytest.mark.parametrize("mode", ["object", "similar"])
def test_pins_hold_and_teach_nothing(mode):
    image, seeds, *_ = twins()
    pins = np.zeros_like(seeds)
    pins[100:115, 90:110], pins[100:110, 5:15] = 1, 9
    plain = segapp.segment(image, seeds, background=2, mode=mode).labels
    pinned = segapp.segment(image, seeds, background=2, mode=mode, pins=pins).labels
    assert (pinned == np.where(pins, pins, plain)).all()


@pytest.mark.parametrize(("scale", "form"), [(1, "flow"), (1, "laplacian"), (5, "flow")])
@pytest.mark.parametrize("share", [0.6, 1.4])
def test_an_area_limit_holds_exactly_in_one_piece(share, scale, form):
    image, seeds, left, _ = twins(scale)
    area = int(share * left.sum())
    limit = segapp.Area(1, min=area, max=area)
    found = segapp.segment(image, seeds, background=2, constraints=[limit], form=form).labels == 1
    assert found.sum() == area
    assert pieces(found) == 1
    assert overlap(found, left) > 0.95 * min(share, 1 / share)


def test_a_slack_limit_changes_nothing_and_still_streams():
    image, seeds, *_ = twins()
    frames, free_frames = [], []
    limited = segapp.segment(
        image, seeds, constraints=[segapp.Area(1, 9, 9000)], callback=frames.append
    )
    free = segapp.segment(image, seeds, callback=free_frames.append)
    assert (limited.labels == free.labels).all()
    assert len(frames) > 1
    assert [it.energy for it in frames] == [it.energy for it in free_frames]


@pytest.mark.parametrize("share", [0.45, 0.55, 0.65])
def test_a_limit_leaves_no_highlights_behind_as_specks(share):
    image = np.asarray(Image.open(asset_path("sample.png")))
    seeds = np.asarray(Image.open(asset_path("sample-strokes.png")))
    free = segapp.segment(image, seeds, background=255).labels
    limit = segapp.Area(1, max=int(share * free.sum()))
    found = segapp.segment(image, seeds, background=255, constraints=[limit]).labels
    numbered, count = ndimage.label(found, np.ones((3, 3)))
    assert len(np.unique(numbered[seeds == 1])) == count


@pytest.mark.parametrize("label", [0, 2])
def test_the_background_is_limited_by_either_name_and_excluded_pixels_do_not_count(label):
    image, seeds, *_ = twins()
    excluded = np.zeros(seeds.shape, bool)
    excluded[100:] = True
    request = Request(seeds, 2, constraints=[segapp.Area(label, 17000, 17000)], excluded=excluded)
    assert (run(ImageCache(image), request).labels[:100] == 0).sum() == 17000


@pytest.mark.parametrize("scale", [1, 5])
@pytest.mark.parametrize("spare_label", [False, True])
def test_keep_apart_splits_along_the_edge(spare_label, scale):
    shape = (120 * scale, 240 * scale)

    def spot(row, column, radius):
        return disc(shape, row * scale, column * scale, radius * scale)

    right, third = spot(60, 105, 30), spot(60, 200, 15)
    left = spot(60, 55, 30) & ~right
    image = paint(
        shape, (60, 90, 160), (left | third, (210, 70, 50)), (right, (195, 62, 50)), noise=2
    )
    seeds = (spot(60, 45, 4) + 3 * spot(60, 200, 4) * spare_label).astype(np.uint8)
    seeds[5 * scale, 10:-10] = 2
    assert overlap(segapp.segment(image, seeds, background=2).labels == 1, left | right) > 0.95
    apart = segapp.Exclusion(spot(70, 60, 3), spot(50, 115, 3))
    labels = segapp.segment(image, seeds, background=2, constraints=[apart]).labels
    assert overlap(labels == 1, left) > 0.95
    assert (labels[right] == 3 * spare_label).mean() > 0.95


@pytest.mark.parametrize("seed", range(10))
def test_any_mix_of_constraints_holds(seed):
    rng = np.random.default_rng(seed)
    image, seeds, left, _ = twins()
    a, b = (disc(left.shape, rng.integers(70, 90), column, 3) for column in (50, 140))
    pins = disc(left.shape, 30, 100, 4).astype(int)
    area = int(rng.integers(500, 6000))
    labels = segapp.segment(
        image,
        seeds,
        background=2,
        pins=pins,
        box=(15, 15, 190, 110) if seed % 2 else None,
        mode="similar" if seed % 3 == 0 else "object",
        previous=left if seed % 4 == 0 else None,
        constraints=[segapp.Area(1, area, area + 10), segapp.Exclusion(a, b)],
    ).labels
    assert area <= labels.sum() <= area + 10
    assert not set(labels[a]) & set(labels[b])
    assert labels[(pins == 1) | (seeds == 1)].all() and not labels[seeds == 2].any()
    assert seed % 2 == 0 or labels[15:110, 15:190].sum() == labels.sum()


def test_clashes_name_their_parts():
    image, seeds, left, _ = twins()
    for changes, positions, kinds in [
        ({"constraints": [segapp.Area(2, 1), segapp.Area(1, max=5)]}, (1,), {"strokes"}),
        ({"constraints": [segapp.Area(1, min=9000)], "box": BOX}, (0,), {"box"}),
        ({"constraints": [segapp.Area(1, max=900)], "pins": left}, (0,), {"pins"}),
        ({"constraints": [segapp.Area(1, min=900), segapp.Area(1, max=800)]}, (0, 1), set()),
        ({"box": (100, 20, 190, 100)}, (), {"box", "strokes"}),
        ({"pins": 2 * left}, (), {"pins", "strokes"}),
    ]:
        with pytest.raises(ClashError) as clash:
            segapp.segment(image, seeds, background=2, **changes)
        assert (tuple(clash.value.positions), clash.value.kinds) == (positions, kinds)


@pytest.mark.parametrize("outer", [2, 300])
def test_the_label_stroked_outside_a_box_surrounds_it_and_keeps_its_id(outer):
    image, seeds, left, _ = twins()
    labels = segapp.segment(image, np.array([0, 1, outer])[seeds], box=BOX).labels
    assert set(np.unique(labels)) == {1, outer}
    assert overlap(labels == 1, left) > 0.98


@pytest.mark.parametrize("mode", ["object", "similar", "gmm"])
def test_spots_outside_a_box_are_kept_apart_or_named_in_a_clash(mode):
    image, _, left, _ = twins()
    inner, outer, far = (disc(left.shape, 60, column, 2) for column in (55, 180, 190))
    apart = segapp.Exclusion(inner, outer)
    labels = segapp.segment(image, box=BOX, mode=mode, constraints=[apart]).labels
    assert overlap(labels == 1, left) > 0.95
    with pytest.raises(ClashError, match="box"):
        segapp.segment(image, box=BOX, mode=mode, constraints=[segapp.Exclusion(outer, far)])


@pytest.mark.parametrize("scale", [1, 4])
def test_in_similar_mode_a_spot_takes_its_whole_object_and_no_other(scale):
    shape = (120 * scale, 260 * scale)
    left, middle, right = (disc(shape, 60 * scale, at * scale, 25 * scale) for at in (50, 130, 210))
    image = paint(shape, (60, 90, 160), (left | middle | right, (210, 70, 50)))
    seeds = disc(shape, 60 * scale, 50 * scale, 9 * scale).astype(np.uint8)
    seeds[5 * scale : 8 * scale] = 2
    apart = segapp.Exclusion(*(disc(shape, 55 * scale, at * scale, 2 * scale) for at in (130, 50)))
    labels = segapp.segment(image, seeds, background=2, mode="similar", constraints=[apart]).labels
    assert not labels[middle].any()
    assert overlap(labels == 1, left | right) > 0.97


def test_a_stop_under_an_area_limit_leaves_no_blocks():
    shape = (400, 600)
    discs = [disc(shape, 190 + 9 * k, 83 + 143 * k, 61) for k in range(4)]
    colours = [(210, 70, 50), (60, 200, 70), (230, 220, 60), (240, 240, 240)]
    image = paint(shape, (60, 90, 160), *zip(discs, colours, strict=True))
    seeds = sum((k + 1) * disc(shape, 190 + 9 * k, 83 + 143 * k, 12) for k in range(4))
    seeds[20:24], frames = 5, []
    limit = segapp.Area(1, max=discs[0].sum())

    def stop(frame):
        frames.append(frame)
        return True

    result = segapp.segment(
        image, seeds, background=5, mode="gmm", constraints=[limit], callback=stop
    )
    assert result.status == "stopped" and frames[-1]._cell >= 8
    assert all(overlap(result.labels == k + 1, discs[k]) > 0.98 for k in range(4))
