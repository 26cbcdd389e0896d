import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from benchmarks.cutout import blob, composite, error_ratio, fur, layer
from segapp import SegappError
from segapp._io.image import SourceImage
from segapp._jobs.cutout import cropped, cut_out, in_srgb, save_cutout
from segapp._jobs.rules import CutoutRules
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
    monkeypatch.setattr("segapp._jobs.cutout._WORKING_SIDE", 40)
    alpha = fur(SHAPE, 20, 250)
    assert error_ratio(alpha, scene(alpha, "chelsea")) <= 0.5


@pytest.mark.parametrize("edge", [0, 60])
def test_there_is_no_halo(edge):
    alpha = blob(SHAPE, 3)
    photo = scene(alpha)
    found = cut_out(SourceImage(photo), alpha > 0.5, CutoutRules(edge=edge)).pixels
    soft = (found[..., 3] > 25) & (found[..., 3] < 230)
    assert np.abs(photo[soft] - np.array([230, 200, 160])).mean() > 50
    assert np.abs(found[soft][:, :3] - np.array([230, 200, 160])).mean() < 4
    assert np.array_equal(found[alpha > 0.9999][:, :3], photo[alpha > 0.9999])
    assert not found[:5].any()


def test_thin_and_small_parts_survive():
    alpha = np.zeros(SHAPE, np.float32)
    alpha[20:22, 10:170] = alpha[70:75, 70:75] = 1
    found = cut_out(SourceImage(scene(alpha)), alpha > 0, RULES).pixels[..., 3]
    assert np.abs(found / 255 - alpha).max() < 0.15


def test_an_edge_that_cannot_be_seen_stays_where_the_mask_has_it():
    mask = blob(SHAPE, 0) > 0.5
    found = cut_out(SourceImage(scene(np.zeros(SHAPE))), mask, RULES).pixels[..., 3]
    assert found.sum() / 255 == pytest.approx(mask.sum(), rel=0.02)
    clear_of_edge = ndimage.maximum_filter(mask, 7) == ndimage.minimum_filter(mask, 7)
    assert np.array_equal(found[clear_of_edge], 255 * mask[clear_of_edge])


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 2), (9, 1), (3, 1500)])
@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_tiny_grey_and_deep_images_work(shape, dtype):
    mask = np.arange(np.prod(shape)).reshape(shape) % shape[1] <= shape[1] // 2
    found = cut_out(SourceImage((mask * 200).astype(dtype)), mask, RULES).pixels
    assert np.array_equal(found[..., 3] > 127, mask)


def test_transparency_that_the_image_had_is_kept():
    image = SourceImage(np.full((8, 8, 4), 100, np.uint8), has_alpha=True)
    assert (cut_out(image, np.ones((8, 8), bool), RULES).pixels == 100).all()
    with pytest.raises(SegappError, match="empty"):
        cut_out(image, np.zeros((8, 8), bool), RULES)


@pytest.mark.parametrize("suffix", ["png", "webp"])
def test_the_profile_is_kept_and_the_crop_is_tight(tmp_path, suffix):
    mask = np.zeros(SHAPE, bool)
    mask[10:40, 20:70] = True
    image = SourceImage(scene(mask * 1.0, "#ff0000"), icc=swapped_profile())
    cutout = cropped(cut_out(image, mask, CutoutRules(soft=False)))
    save_cutout(tmp_path / f"a.{suffix}", cutout)
    with Image.open(tmp_path / f"a.{suffix}") as saved:
        assert saved.info["icc_profile"] == image.icc
        assert np.array_equal(saved.convert("RGB"), image.pixels[10:40, 20:70])
    assert in_srgb(cutout)[0, 0, 2] > 240
