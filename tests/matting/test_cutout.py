import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from benchmarks.cutout import cut, error_ratio
from benchmarks.mattes import blob, brushed, composite, fur, layer, real, rough_mask
from segapp import SegappError
from segapp._io.image import SourceImage
from segapp._matting.cut import refine_region
from segapp._matting.files import in_srgb, save_cutout
from segapp._matting.finish import presented
from segapp._matting.laplacian import Laplacian
from segapp._matting.rules import CutoutRules
from tests.io.test_image import swapped_profile

SHAPE = (150, 180)
RULES = CutoutRules()


def scene(alpha, front="#e6c8a0", back="#14a028"):
    return composite(alpha, layer(front, alpha.shape), layer(back, alpha.shape))


@pytest.mark.parametrize("layers", [("#e6c8a0", "#14a028"), ("chelsea", "rocket")])
@pytest.mark.parametrize("edge", ["sharp", "blurred", "furry"])
def test_the_error_is_at_most_half_the_hard_masks(edge, layers):
    alpha = fur(SHAPE, 10, 250) if edge == "furry" else blob(SHAPE, 1 if edge == "sharp" else 4)
    assert error_ratio(alpha, scene(alpha, *layers)) <= 0.5


def test_a_large_object_gets_its_edge_at_full_size():
    alpha = np.clip(np.arange(90, dtype=np.float32) / 3 - 15, 0, 1)[:, None].repeat(2200, axis=1)
    assert error_ratio(alpha, scene(alpha)) <= 0.25


def test_fine_fur_survives_the_smaller_copy(monkeypatch):
    monkeypatch.setattr("segapp._matting.cut._WORKING_SIDE", 40)
    alpha = fur(SHAPE, 20, 250)
    assert error_ratio(alpha, scene(alpha, "chelsea")) <= 0.5


@pytest.mark.parametrize("edge", [0, 60])
def test_there_is_no_halo(edge):
    alpha = blob(SHAPE, 3)
    photo = scene(alpha)
    found = cut(SourceImage(photo), alpha > 0.5, CutoutRules(edge=edge)).pixels
    soft = (found[..., 3] > 25) & (found[..., 3] < 230)
    assert np.abs(photo[soft] - np.array([230, 200, 160])).mean() > 50
    assert np.abs(found[soft][:, :3] - np.array([230, 200, 160])).mean() < 4
    assert np.array_equal(found[alpha > 0.9999][:, :3], photo[alpha > 0.9999])
    assert not found[:5].any()


def test_thin_and_small_parts_survive():
    alpha = np.zeros(SHAPE, np.float32)
    alpha[20:22, 10:170] = alpha[70:75, 70:75] = 1
    found = cut(SourceImage(scene(alpha)), alpha > 0, RULES).pixels[..., 3]
    assert np.abs(found / 255 - alpha).max() < 0.15


def test_an_edge_that_cannot_be_seen_stays_where_the_mask_has_it():
    mask = blob(SHAPE, 0) > 0.5
    found = cut(SourceImage(scene(np.zeros(SHAPE))), mask, RULES).pixels[..., 3]
    assert found.sum() / 255 == pytest.approx(mask.sum(), rel=0.02)
    clear_of_edge = ndimage.maximum_filter(mask, 7) == ndimage.minimum_filter(mask, 7)
    assert np.array_equal(found[clear_of_edge], 255 * mask[clear_of_edge])


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 2), (9, 1), (3, 1500)])
@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_tiny_grey_and_deep_images_work(shape, dtype):
    mask = np.arange(np.prod(shape)).reshape(shape) % shape[1] <= shape[1] // 2
    found = cut(SourceImage((mask * 200).astype(dtype)), mask, RULES).pixels
    assert np.array_equal(found[..., 3] > 127, mask)


def test_transparency_that_the_image_had_is_kept():
    image = SourceImage(np.full((8, 8, 4), 100, np.uint8), has_alpha=True)
    assert (cut(image, np.ones((8, 8), bool), RULES).pixels == 100).all()
    with pytest.raises(SegappError, match="empty"):
        cut(image, np.zeros((8, 8), bool), RULES)


@pytest.mark.parametrize("suffix", ["png", "webp"])
def test_the_profile_is_kept_and_the_crop_is_tight(tmp_path, suffix):
    mask = np.zeros(SHAPE, bool)
    mask[10:40, 20:70] = True
    image = SourceImage(scene(mask * 1.0, "#ff0000"), icc=swapped_profile())
    cutout = presented(cut(image, mask, CutoutRules(soft=False)), CutoutRules(crop=True))
    save_cutout(tmp_path / f"a.{suffix}", cutout)
    with Image.open(tmp_path / f"a.{suffix}") as saved:
        assert saved.info["icc_profile"] == image.icc
        assert np.array_equal(saved.convert("RGB"), image.pixels[10:40, 20:70])
    assert in_srgb(cutout)[0, 0, 2] > 240


def test_the_laplacian_is_that_of_the_paper():
    random = np.random.default_rng(0)
    colours, known = random.random((7, 8, 3), np.float32), random.random((7, 8), np.float32)
    band, numbers, matrix = known > 0.3, np.arange(56).reshape(7, 8), np.zeros((56, 56))
    for y, x in np.ndindex(5, 6):
        at = numbers[y : y + 3, x : x + 3].ravel()
        spread = colours.reshape(-1, 3)[at] - colours.reshape(-1, 3)[at].mean(0)
        inverse = np.linalg.inv(spread.T @ spread / 9 + 1e-6 * np.eye(3))
        matrix[np.ix_(at, at)] += np.eye(9) - (1 + spread @ inverse @ spread.T) / 9
    free, half = band.ravel(), np.full(band.sum(), 0.5, np.float32)
    load = 0.25 - matrix[np.ix_(free, ~free)] @ known[~band]
    exact = np.linalg.solve(matrix[np.ix_(free, free)] + np.diag(half), load)
    found = Laplacian(colours, band, known).solve(half, half, half, steps=60)
    assert found == pytest.approx(exact.clip(0, 1), abs=1e-3)


def test_a_real_photo_that_nothing_was_fitted_on(shared_data):
    case = next(case for case in real() if case.held_out)
    assert error_ratio(case.alpha, case.photo) == pytest.approx(0.34, abs=0.02)


def test_the_brush_brings_back_hair_that_the_mask_lacks():
    alpha = fur((260, 260), 55, 60)
    photo, mask = scene(alpha, "chelsea"), rough_mask(alpha)
    far = ndimage.distance_transform_edt(~mask) > 22
    plain, refined = (
        cut(SourceImage(photo), mask, uncertain=it).pixels[..., 3] / 255
        for it in (None, brushed(alpha, mask, 10))
    )
    assert not plain[far].any()
    assert np.abs(refined - alpha)[far].sum() < 0.5 * alpha[far].sum()


def test_the_brush_clears_sky_that_the_mask_holds():
    alpha = blob(SHAPE, 0.7)
    mask = alpha > 0.5
    alpha[68:80, 84:96] = 0
    rules = CutoutRules(refine=([30, 85, 74, 95, 74],))
    found = cut(SourceImage(scene(alpha, "chelsea", "#78a0dc")), mask, rules).pixels[..., 3]
    assert found[70:78, 86:94].mean() < 40
    assert found[60:65, 86:94].mean() > 240


def test_a_refine_stroke_covers_its_width_and_can_be_erased():
    region = refine_region([[20, 30, 50, 90, 50], [-20, 90, 50]], (100, 120))
    y, x = np.mgrid[:100, :120] + 0.5
    away, from_eraser = np.hypot(x - x.clip(30, 90), y - 50), np.hypot(x - 90, y - 50)
    assert region[(away < 9) & (from_eraser > 11.5)].all()
    assert not region[(away > 11.5) | (from_eraser < 9)].any()
    with pytest.raises(SegappError, match="damaged"):
        refine_region([[20, "left"]], (9, 9))


@pytest.mark.parametrize("grow", [-17, -4, -1, 1, 2, 3, 9, 30])
def test_growing_and_shrinking_move_the_edge_that_far(grow):
    mask = blob(SHAPE, 0) > 0.5
    image = SourceImage(scene(mask * 1.0))
    found = cut(image, mask, CutoutRules(soft=False, grow=grow)).pixels
    outside = ndimage.distance_transform_edt(~mask) - ndimage.distance_transform_edt(mask)
    slack = max(0.9, 0.1 * abs(grow) + 0.5)
    assert (found[outside < grow - slack, 3] == 255).all()
    assert not found[outside > grow + slack, 3].any()
    assert np.array_equal(found[found[..., 3] > 0, :3], image.pixels[found[..., 3] > 0])


def test_feathering_blurs_the_edge_without_a_halo():
    alpha = blob(SHAPE, 0.7)
    found = cut(SourceImage(scene(alpha)), alpha > 0.5, CutoutRules(feather=10)).pixels
    assert np.abs(found[..., 3] / 255 - ndimage.gaussian_filter(alpha, 5)).max() < 0.04
    assert np.abs(found[found[..., 3] > 20][:, :3] - np.array([230, 200, 160])).mean() < 4


def test_holes_are_filled_and_an_object_cannot_be_shrunk_away():
    mask = np.random.default_rng(0).random((40, 50)) < 0.55
    image = SourceImage(scene(mask * 1.0))
    found = cut(image, mask, CutoutRules(soft=False, fill_holes=True)).pixels[..., 3]
    assert np.array_equal(found > 0, ndimage.binary_fill_holes(mask))
    with pytest.raises(SegappError, match="Nothing is left"):
        cut(image, mask, CutoutRules(soft=False, grow=-9))
