import io
import pickle
import struct
import sys
import zlib

import cv2
import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps

from segapp import SegappError, read_image
from segapp._io.display import auto_limits, thumbnail, to_display, value_range
from segapp._io.image import PageChoiceError, SourceImage


def noise(*shape, top=256):
    return np.random.default_rng(0).integers(0, top, shape).astype(np.min_scalar_type(top - 1))


def as_rgb(image):
    pixels = np.atleast_3d(image.pixels)
    pixels = pixels[..., :-1] if image.has_alpha else pixels
    return np.broadcast_to(pixels, (*pixels.shape[:2], 3))


def test_pngsuite_agrees_with_opencv_at_full_depth(shared_data):
    paths = sorted((shared_data / "formats/pngsuite").glob("*.png"))
    assert len(paths) == 161
    for path in paths:
        expected = cv2.imread(str(path), cv2.IMREAD_ANYDEPTH | cv2.IMREAD_COLOR)[..., ::-1]
        found = as_rgb(read_image(path))
        assert found.dtype == expected.dtype, path.name
        assert np.array_equal(found, expected), path.name


def test_samples_of_other_formats_agree_with_pillow(shared_data):
    for path in sorted((shared_data / "formats").glob("[ep][xi]*/*")):
        image = read_image(path, 1)
        expected = ImageOps.exif_transpose(Image.open(io.BytesIO(path.read_bytes())))
        if expected.mode.startswith("I"):
            assert np.array_equal(image.pixels, np.asarray(expected)), path.name
            continue
        found = as_rgb(image) >> (8 * image.pixels.itemsize - 8)
        expected = np.asarray(expected.convert("RGBA"))[..., :3]
        assert np.abs(found.astype(int) - expected).mean() < 1, path.name
        assert ("16bit" in path.name) == (image.pixels.itemsize == 2)
        assert image.pixel_size is None


@pytest.mark.parametrize("suffix", ["png", "tif", "webp", "jpg", "avif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_every_orientation_comes_out_upright(tmp_path, suffix, orientation):
    stored = Image.fromarray(np.kron(noise(2, 3), np.ones((16, 16), np.uint8)))
    stored.getexif()[274] = orientation
    tags = {"tiffinfo": {274: orientation}, "exif": stored.getexif().tobytes()}
    stored.save(tmp_path / f"a.{suffix}", **tags, **({} if suffix == "tif" else {"quality": 100}))
    expected = np.asarray(ImageOps.exif_transpose(stored))
    found = as_rgb(read_image(tmp_path / f"a.{suffix}"))[..., 0]
    assert found.shape == expected.shape
    assert np.abs(found.astype(int) - expected).mean() < 2


def test_deep_colour_keeps_its_bits(tmp_path):
    pixels = noise(8, 12, 3, top=65536)
    (tmp_path / "a.ppm").write_bytes(b"P6 12 8 65535\n" + pixels.astype(">u2").tobytes())
    assert np.array_equal(read_image(tmp_path / "a.ppm").pixels, pixels)
    (tmp_path / "a.avif").write_bytes(imagecodecs.avif_encode(pixels >> 6, 100, bitspersample=10))
    assert np.array_equal(read_image(tmp_path / "a.avif").pixels >> 6, pixels >> 6)


@pytest.mark.parametrize("dtype", ["i1", ">u2", "i4", "u4", "f2", "f4", "f8"])
def test_tiff_keeps_its_values(tmp_path, dtype):
    pixels = noise(5, 7, top=100).astype(dtype)
    tifffile.imwrite(tmp_path / "a.tif", pixels)
    image = read_image(tmp_path / "a.tif")
    assert np.array_equal(image.pixels, pixels)
    assert image.pixels.dtype.isnative
    assert np.ptp(to_display(image)) == 255


@pytest.mark.parametrize("count", [2, 5])
@pytest.mark.parametrize("layout", ["imagej", "ome", "planar", "contig", "bare"])
def test_channels_are_one_image(tmp_path, layout, count):
    planes = noise(count, 20, 30, top=4096)
    pixels, path = np.moveaxis(planes, 0, -1), tmp_path / "a.tif"
    if layout in ("imagej", "ome"):
        tifffile.imwrite(path, planes, metadata={"axes": "CYX"}, **{layout: True})
    elif layout == "planar":
        tifffile.imwrite(path, planes, photometric="minisblack", planarconfig="separate")
    elif layout == "contig":
        tifffile.imwrite(path, pixels, photometric="minisblack", planarconfig="contig")
    else:
        tifffile.imwrite(path, pixels)
    image = read_image(path)
    assert np.array_equal(image.pixels, pixels)
    assert to_display(image).shape == (20, 30, 3)


@pytest.mark.parametrize("options", [{}, {"truncate": True}])
def test_a_stack_needs_a_page(tmp_path, options):
    stack = noise(3, 2, 20, 30, top=4096)
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, metadata={"axes": "ZCYX"}, **options)
    with pytest.raises(PageChoiceError, match=r"3 pages.*--page") as caught:
        read_image(tmp_path / "a.tif")
    assert caught.value.count == 3
    assert np.array_equal(read_image(tmp_path / "a.tif", 3).pixels, np.moveaxis(stack[2], 0, -1))
    for page in (0, 4):
        with pytest.raises(SegappError, match="from 1 to 3"):
            read_image(tmp_path / "a.tif", page)


@pytest.mark.parametrize("options", [{"imagej": True}, {"ome": True}, {}, {"metadata": None}])
def test_a_truncated_stack_does_not_pass_for_one_page(tmp_path, options):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, noise(5, 20, 30), photometric="minisblack", **options)
    path.write_bytes(path.read_bytes()[:1500])
    with pytest.raises(SegappError, match=r"truncated|pages"):
        read_image(path)


def test_a_thumbnail_page_is_not_a_choice(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        tiff.write(noise(40, 40), metadata=None)
        tiff.write(noise(10, 10), subfiletype=1, metadata=None)
    assert read_image(tmp_path / "a.tif").pixels.shape == (40, 40)


def test_pixel_size_comes_from_imagej_and_ome_but_not_from_dpi(tmp_path):
    path, pixels = tmp_path / "a.tif", noise(8, 8)
    for unit in ("um", "micron", "\\u00B5m"):
        tifffile.imwrite(path, pixels, imagej=True, resolution=(4, 2), metadata={"unit": unit})
        size = pickle.loads(pickle.dumps(read_image(path).pixel_size))
        assert (size, size.x, size.y, size.unit) == (0.25, 0.25, 0.5, "µm")
    metadata = {"PhysicalSizeX": 120, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.12}
    tifffile.imwrite(path, pixels, ome=True, metadata=metadata)
    size = read_image(path).pixel_size
    assert (size.x, size.y, size.unit) == (120, pytest.approx(120), "nm")
    tifffile.imwrite(path, pixels, resolution=(300, 300), resolutionunit="inch")
    assert read_image(path).pixel_size is None
    tifffile.imwrite(path, pixels, imagej=True)
    assert read_image(path).pixel_size is None


def test_a_dim_16_bit_image_shows_its_detail_and_is_not_changed():
    pixels = noise(100, 100, top=400) + np.uint16(1000)
    pixels[0, 0] = 65535
    image = SourceImage(pixels.copy())
    assert value_range(image) == (1000, 65535)
    assert auto_limits(image)[1] < 1400
    assert 100 < to_display(image).mean() < 155
    assert to_display(image, (0, 65535)).mean() < 10
    assert np.array_equal(image.pixels, pixels)


@pytest.mark.parametrize("value", [0.0, 7.0, np.nan, np.inf, 1e30])
def test_flat_and_undefined_images_can_be_shown(value):
    assert to_display(SourceImage(np.full((3, 4), value, np.float32))).shape == (3, 4, 3)


def swapped_profile():
    """sRGB with its red and blue primaries exchanged."""
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    return profile.replace(b"rXYZ", b"____").replace(b"bXYZ", b"rXYZ").replace(b"____", b"bXYZ")


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_the_profile_changes_the_display_only(tmp_path, suffix):
    Image.new("RGB", (4, 4), (255, 0, 0)).save(
        tmp_path / f"a.{suffix}", icc_profile=swapped_profile()
    )
    image = read_image(tmp_path / f"a.{suffix}")
    assert image.pixels[0, 0].tolist() == [255, 0, 0]
    assert np.allclose(to_display(image)[0, 0], (0, 0, 255), atol=2)
    assert to_display(SourceImage(image.pixels, icc=b"junk"))[0, 0].tolist() == [255, 0, 0]


def test_a_thumbnail_is_small_and_upright(tmp_path):
    exif = Image.Exif()
    exif[274] = 6
    Image.new("RGB", (1200, 600), "red").save(tmp_path / "照片 é.jpg", exif=exif)
    assert thumbnail(tmp_path / "照片 é.jpg", 100).shape == (100, 50, 3)


def test_heic_opens_with_the_extra_and_names_it_without(tmp_path, monkeypatch):
    pillow_heif = pytest.importorskip("pillow_heif")
    pillow_heif.from_pillow(Image.new("RGB", (70, 66), (200, 30, 30))).save(tmp_path / "a.heic")
    pixels = read_image(tmp_path / "a.heic").pixels
    assert pixels.shape == (66, 70, 3)
    assert np.allclose(pixels, (200, 30, 30), atol=4)
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    with pytest.raises(SegappError, match="pip install pillow-heif"):
        read_image(tmp_path / "a.heic")


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "webp", "avif", "bmp", "gif"])
def test_truncated_files_are_refused(tmp_path, suffix, capfd):
    path = tmp_path / f"a.{suffix}"
    Image.fromarray(noise(64, 64, 3)).save(path)
    whole = path.read_bytes()
    for size in (0, 3, 20, len(whole) // 2, len(whole) * 9 // 10):
        path.write_bytes(whole[:size])
        with pytest.raises(SegappError, match=f"a.{suffix}"):
            read_image(path)
    assert capfd.readouterr() == ("", "")


def test_what_is_not_an_image_is_refused(tmp_path):
    (tmp_path / "page.png").write_text("<html>Not found</html>")
    for name, cause in (("page.png", "not an image"), ("gone.png", "not exist"), (".", "folder")):
        with pytest.raises(SegappError, match=cause):
            read_image(tmp_path / name)


def test_the_content_decides_the_format(tmp_path):
    Image.fromarray(noise(4, 5)).save(tmp_path / "a.jpg", "PNG")
    assert np.array_equal(read_image(tmp_path / "a.jpg").pixels, noise(4, 5))


@pytest.mark.filterwarnings("ignore::PIL.Image.DecompressionBombWarning")
@pytest.mark.parametrize("side", [17_000, 1_000_000])
def test_an_absurd_size_is_refused_by_its_header(tmp_path, side):
    png = bytearray(imagecodecs.png_encode(noise(4, 4)))
    png[16:24] = struct.pack(">II", side, side)
    png[29:33] = struct.pack(">I", zlib.crc32(png[12:29]))
    (tmp_path / "a.png").write_bytes(png)
    tifffile.imwrite(tmp_path / "a.tif", noise(4, 4), compression="zlib", metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tiff:
        for tag in ("ImageWidth", "ImageLength"):
            tiff.pages[0].tags[tag].overwrite(side)
    for name in ("a.png", "a.tif"):
        with pytest.raises(SegappError, match="limit is 250"):
            read_image(tmp_path / name)


@pytest.mark.filterwarnings("error")
def test_an_image_past_pillows_own_limit_opens(tmp_path):
    Image.new("1", (14_000, 13_000)).save(tmp_path / "a.png", compress_level=1)
    assert read_image(tmp_path / "a.png").pixels.shape == (13_000, 14_000)
