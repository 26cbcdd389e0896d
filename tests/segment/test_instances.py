import numpy as np
import pytest
from scipy import ndimage
from skimage import draw

import segapp
from benchmarks.datasets import Case
from benchmarks.micrographs import object_scores
from benchmarks.scenes import slipped
from segapp._base import waits
from segapp._model.box import Box
from segapp._segment.image.cache import ImageCache
from segapp._segment.instances.api import split_objects
from segapp._segment.missed import object_at
from segapp._segment.pipeline import run
from segapp._segment.request import Request
from segapp._segment.result import Cancelled
from tests.segment.pictures import disc, micrograph, mottled_nuclei, overlap, twins


def found(image, seeds, **options):
    return segapp.segment(image, seeds, background=2, mode="similar", split=True, **options)


def pile(radius=12):
    """Rows of discs that overlap too far to have a neck, each with a dark seam round it."""
    shape = (12 * radius, 12 * radius)
    truth, image = np.zeros(shape, np.int32), np.zeros(shape)
    for number, (row, column) in enumerate(np.ndindex(3, 6), start=1):
        centre = radius * (2.2 + 3.6 * row), radius * (2 + 1.5 * column)
        truth[disc(shape, *centre, radius)] = number
        image[disc(shape, *centre, radius)] = 0.45
        image[disc(shape, *centre, radius - 1.5)] = 1
    seeds = np.zeros(shape, np.uint8)
    for number in (2, 9, 16):
        seeds[ndimage.binary_erosion(truth == number, iterations=radius // 2)] = 1
    seeds[4 * radius - 1 : 4 * radius + 1] = 2
    noise = np.random.default_rng(0).normal(0, 0.03, shape)
    return ndimage.gaussian_filter(image, 0.7) + noise, seeds, truth


@pytest.mark.parametrize("radius", [9, 24])
def test_piled_objects_part_at_their_seams(radius):
    image, seeds, truth = pile(radius)
    result = found(image, seeds)
    assert object_scores(result.instances, truth) == pytest.approx((1, 0), abs=0.06)
    assert np.array_equal(result.instances > 0, result.labels == 1)
    firsts = np.unique(result.instances, return_index=True)
    assert list(firsts[0]) == list(range(len(firsts[0])))
    assert (np.diff(firsts[1]) > 0).all()


def test_without_split_the_instances_are_the_pieces():
    image, seeds, _ = pile()
    result = segapp.segment(image, seeds, background=2, mode="similar")
    assert np.array_equal(result.instances, ndimage.label(result.labels, np.ones((3, 3)))[0])


def test_a_saved_mask_splits_as_the_solve_does():
    image, seeds, _ = pile()
    labels = segapp.segment(image, seeds, background=2, mode="similar").labels
    request = Request(seeds, 2, mode="similar")
    assert np.array_equal(
        split_objects(ImageCache(image), request, labels), found(image, seeds).instances
    )
    with pytest.raises(Cancelled):
        split_objects(ImageCache(image), request, labels, cancelled=lambda: True)


def test_a_scale_bar_is_no_particle_unless_it_is_pinned_or_counted():
    image, seeds, truth = micrograph(300, 25, (9, 12), "haze")
    bar = np.zeros_like(truth)
    bar[239:242, 30:200] = True
    image = image + np.uint16(500) * bar
    assert found(image, seeds).instances.max() == 25
    assert found(image, seeds, pins=bar.astype(int)).instances[bar].all()
    area = int(truth.sum() + bar.sum())
    result = found(image, seeds, constraints=[segapp.Area(1, area, area)])
    assert np.count_nonzero(result.instances) == np.count_nonzero(result.labels) == area


@pytest.mark.parametrize("seed", range(3))
def test_background_strokes_that_slip_across_objects_change_no_count(seed):
    image, seeds, truth = micrograph(300, 36, (8, 12), seed=seed)
    seeds[148:151] = 2
    case = Case("", image, seeds, ndimage.label(truth)[0])
    seeds = slipped(case, np.random.default_rng(seed))
    result = found(image, seeds)
    assert object_scores(result.instances, case.truth)[0] == 1
    assert not result.labels[seeds == 2].any()


def test_thin_lines_are_found_in_uneven_colour_and_not_split():
    rng, truth = np.random.default_rng(0), np.zeros((200, 260), bool)
    for row in (30, 90, 150):
        truth[draw.bezier_curve(row, 0, row + 50, 130, row + 10, 259, 1)] = True
    seeds = np.zeros(truth.shape, np.uint8)
    seeds[:80, 40:120] = truth[:80, 40:120]
    truth = ndimage.binary_dilation(truth)
    seeds[10:13], seeds[188:191] = 2, 2
    image = 40 * ndimage.gaussian_filter(rng.normal(size=truth.shape), 25) - 0.25 * truth
    result = found(image + rng.normal(0, 0.08, truth.shape), seeds)
    assert overlap(result.labels == 1, truth) > 0.7
    assert result.instances.max() == ndimage.label(result.labels, np.ones((3, 3)))[1]


def test_each_label_has_its_own_objects_and_one_label_may_have_two_looks():
    image, seeds, truth = micrograph(300, 36, (8, 12), "haze")
    things = ndimage.label(truth)[0]
    dark = truth & (np.arange(300) > 200)
    image = image - 1000.0 * dark
    seeds[ndimage.binary_erosion(things == things[dark][0], iterations=4)] = 3
    result = found(image, seeds)
    assert result.instances.max() == 36
    assert overlap(result.labels == 3, dark) > 0.85
    assert overlap(found(image, np.where(seeds == 3, 1, seeds)).labels == 1, truth) > 0.85


def test_channels_choose_what_is_segmented():
    image, seeds, _ = micrograph(200, 16, (8, 12), "haze")
    stack = np.dstack([np.random.default_rng(0).integers(0, 9000, image.shape), image])
    assert np.array_equal(
        found(stack, seeds, channels=[1]).instances, found(image, seeds).instances
    )
    for channels in ([], [2], [-1], ["red"], [0.5]):
        with pytest.raises(segapp.SegappError, match="from 0 to 1"):
            found(stack, seeds, channels=channels)


def test_a_click_finds_one_faint_object_and_leaves_its_neighbour():
    image, seeds, truth = micrograph(300, 16, (10, 14), "haze", noise=0.01)
    y, x = map(int, ndimage.center_of_mass(ndimage.label(truth)[0] == 10))
    faint = disc(truth.shape, y + 21, x, 11) & ~truth
    image = image + 100.0 * faint
    request = Request(seeds, 2, mode="similar")
    added = object_at(ImageCache(image), request, (y + 22, x + 2), truth).pixels(
        Box.of_shape(truth.shape)
    )
    assert overlap(added, faint) > 0.8
    assert not (added & truth).any()


def test_a_click_in_a_volume_gives_one_whole_dim_object_of_two_that_touch():
    z, y, x = np.indices((14, 70, 90))
    left, right = (
        np.sqrt((3 * z - 21) ** 2 + (y - 35) ** 2 + (x - at) ** 2) < 13 for at in (30, 53)
    )
    voxels = 20.0 * (left | right) + np.random.default_rng(0).normal(100, 3, left.shape)
    voxels[6:8, 5:12, 5:12] = 255
    cache = ImageCache.of_volume(voxels, (3, 1, 1))
    found = object_at(cache, Request(), (7, 37, 27), np.zeros_like(left))
    assert overlap(found.pixels(Box.of_shape(left.shape)), left) > 0.85


@pytest.mark.parametrize("shape", [(1, 9), (3, 3), (7, 40)])
@pytest.mark.parametrize("flat", [False, True])
def test_tiny_and_flat_images_keep_their_strokes(shape, flat):
    image = np.zeros(shape) if flat else np.random.default_rng(0).random(shape)
    seeds = np.zeros(shape, np.uint8)
    seeds[0, 0], seeds[-1, -1] = 1, 2
    result = found(image, seeds)
    assert (result.instances[0, 0], result.instances[-1, -1]) == (1, 0)
    assert object_at(ImageCache(image), Request(), (0, 1), seeds > 0).covers(1, 0)


def test_one_stroked_label_is_enough():
    image, seeds, left, right = twins()
    result = found(image, np.where(seeds == 1, 1, 0))
    assert result.instances.max() == 2
    assert overlap(result.labels == 1, left | right) > 0.95


def test_the_object_model_outlines_a_pile_with_progress_and_cancel():
    image, seeds, truth = pile()
    cache, heard = ImageCache(image), []
    request = Request(seeds, 2, mode="similar", split=True, prior="sam")

    def listen():
        if (wait := waits.current()) and wait.total:
            heard.append((wait.done, wait.total))

    with pytest.raises(Cancelled):
        run(cache, request, cancelled=lambda: listen() or bool(heard))
    result = run(cache, request, cancelled=listen)
    assert object_scores(result.instances, truth)[0] > 0.94
    assert (16, 18) in heard
    assert np.array_equal(result.instances > 0, result.labels == 1)
    assert np.array_equal(split_objects(cache, request, result.labels), result.instances)


@pytest.mark.parametrize("seed", range(3))
def test_a_mottled_object_is_not_cut_into_two_classes(seed):
    image, centres, masks = mottled_nuclei(seed)
    seeds = np.zeros(image.shape[:2], np.uint8)
    seeds[10:14, 10:350] = 2
    for place, (x, y) in enumerate(centres[:6]):
        seeds[y - 1 : y + 2, x - 6 : x + 6] = (1, 3)[place % 2]
    result = found(image, seeds)
    classes = [set(result.labels[mask].tolist()) - {0} for mask in masks]
    assert all(len(own) == 1 for own in classes)
    assert sum(own == {(1, 3)[place % 2]} for place, own in enumerate(classes)) >= 22
    assert np.array_equal(result.labels[seeds % 2 == 1], seeds[seeds % 2 == 1])


def test_small_things_in_large_ones_keep_their_class():
    image, seeds = np.zeros((120, 240, 3)), np.zeros((120, 240), np.uint8)
    for x in (40, 120, 200):
        image[disc(seeds.shape, 60, x, 28)] = 0, 0, 0.8
        image[disc(seeds.shape, 50, x, 4)] = 0.9, 0, 0.8
    seeds[68:72, 28:52], seeds[49:52, 39:42], seeds[5:9] = 1, 3, 2
    result = found(image + np.random.default_rng(0).normal(0, 0.02, image.shape), seeds)
    assert result.labels[[50, 50, 70, 70], [120, 200, 120, 200]].tolist() == [3, 3, 1, 1]
