import numpy as np
import pytest
import tifffile
from PIL import Image, ImageDraw, PngImagePlugin
from scipy import ndimage
from skimage import data

from segapp import SegappError
from segapp._io.annotation import LabelClass
from segapp._io.labels import read_labels, write_seeds
from segapp._model.palette import class_colour, voc_colour

SIZE = (160, 120)
STROKES = [[(10, 20), (70, 35), (140, 15)], [(20, 100), (90, 60)], [(120, 50), (130, 110)]]
RGB = [(230, 20, 30), (20, 200, 60), (30, 60, 240)]
CANVASES = {"black": (0, 0, 0, 255), "white": (255, 255, 255, 255), "transparent": (0, 0, 0, 0)}


def coverage(points, width, blur):
    canvas = Image.new("L", (4 * SIZE[0], 4 * SIZE[1]))
    ImageDraw.Draw(canvas).line([(4 * x, 4 * y) for x, y in points], 255, 4 * width, "curve")
    cover = np.asarray(canvas.reduce(4)) / 255
    return (cover > 0.5) * 1.0 if blur is None else ndimage.gaussian_filter(cover, blur)


def painted(inks, canvas, width=7, blur=0, strokes=STROKES):
    picture, covers = Image.new("RGBA", SIZE, CANVASES[canvas]), []
    for ink, points in zip(inks, strokes, strict=False):
        covers.append(coverage(points, width, blur))
        layer = Image.new("RGBA", SIZE, ink)
        layer.putalpha(Image.fromarray(np.uint8(255 * covers[-1] + 0.5)))
        picture.alpha_composite(layer)
    return (picture if canvas == "transparent" else picture.convert("RGB")), covers


def assert_one_id_for_each_stroke(ids, covers, share=1.0):
    found = []
    for cover in covers:
        core = ids[cover > 0.8 * cover.max()]
        found.append(np.bincount(core).argmax())
        assert (core == found[-1]).mean() >= share
        assert not (ids == found[-1])[ndimage.maximum_filter(cover, 3) < 0.05].any()
    assert sorted(found) == np.unique(ids)[1:].tolist()
    return found


def sample_ids(*values):
    ids = np.zeros(SIZE[::-1], np.min_scalar_type(max(values)))
    for place, value in enumerate(values):
        ids[10:60, 10 + 20 * place : 30 + 20 * place] = value
    return ids


@pytest.mark.parametrize("role", ["seeds", "pins", "mask"])
@pytest.mark.parametrize("values", [(1, 2), (255,), (64, 128, 255), (7, 200, 3), (1, 300, 65535)])
def test_grey_values_are_ids(tmp_path, values, role):
    ids = sample_ids(*values)
    Image.fromarray(ids).save(tmp_path / "a.png")
    tifffile.imwrite(tmp_path / "a.tif", ids.astype(np.float32))
    np.save(tmp_path / "a.npy", ids.astype(np.int64))
    if ids.itemsize == 1:
        for mode in ("RGB", "RGBA", "LA"):
            Image.fromarray(ids).convert(mode).save(tmp_path / f"{mode}.png")
    for path in tmp_path.iterdir():
        assert np.array_equal(read_labels(path, ids.shape, role).ids, ids), path.name


@pytest.mark.parametrize("role", ["seeds", "mask"])
@pytest.mark.parametrize("side", [1, 2, 5])
def test_many_small_ids_are_not_taken_for_a_soft_edge(tmp_path, role, side):
    ids = np.zeros((160, 160), np.uint8)
    for offset in np.ndindex(side, side):
        ids[offset[0] :: 10, offset[1] :: 10] = np.arange(256).reshape(16, 16)
    image = Image.fromarray(ids)
    image.save(tmp_path / "grey.png")
    image.putpalette([part for i in range(256) for part in voc_colour(i)])
    image.save(tmp_path / "palette.png")
    for name in ("grey.png", "palette.png"):
        assert np.array_equal(read_labels(tmp_path / name, role=role).ids, ids)


@pytest.mark.parametrize("role", ["seeds", "mask"])
def test_palette_indices_are_ids_whatever_their_colours(tmp_path, role):
    ids = sample_ids(1, 5, 9)
    image = Image.fromarray(ids)
    image.putpalette(np.random.default_rng(0).bytes(768))
    image.save(tmp_path / "a.png")
    assert np.array_equal(read_labels(tmp_path / "a.png", role=role).ids, ids)


def test_255_in_an_indexed_mask_is_void(tmp_path):
    ids = sample_ids(1, 255, 15)
    image = Image.fromarray(ids)
    image.putpalette([part for i in range(256) for part in voc_colour(i)])
    image.save(tmp_path / "indexed.png")
    image.convert("RGB").save(tmp_path / "flattened.png")
    for path in tmp_path.iterdir():
        found = read_labels(path, role="mask")
        assert np.array_equal(found.void, ids == 255)
        assert np.array_equal(found.ids, ids * (ids != 255))


@pytest.mark.parametrize("canvas", CANVASES)
@pytest.mark.parametrize(("width", "blur"), [(7, None), (1, 0), (2, 0), (7, 0), (3, 1), (9, 3)])
def test_colours_painted_with_any_brush(tmp_path, canvas, width, blur):
    picture, covers = painted(RGB, canvas, width, blur)
    picture.save(tmp_path / "a.png")
    found = read_labels(tmp_path / "a.png")
    assert assert_one_id_for_each_stroke(found.ids, covers) == [1, 2, 3]
    assert f"{canvas} is 0" in found.notes[0]


@pytest.mark.parametrize("blur", [None, 0, 1.5])
@pytest.mark.parametrize(
    ("canvas", "inks"),
    [
        ("black", ["white"]),
        ("black", ["white", "grey"]),
        ("black", ["red", "white", "darkred"]),
        ("black", ["red", "orange", "yellow"]),
        ("white", ["black", "red"]),
        ("white", ["black", "grey"]),
        ("transparent", ["black", "white"]),
    ],
)
def test_inks_that_are_easy_to_confuse(tmp_path, canvas, inks, blur):
    picture, covers = painted(inks, canvas, 11, blur)
    picture.save(tmp_path / "a.png")
    assert_one_id_for_each_stroke(read_labels(tmp_path / "a.png").ids, covers)


@pytest.mark.parametrize("canvas", CANVASES)
def test_crossing_soft_strokes_make_no_third_label(tmp_path, canvas):
    strokes = [[(10, 10), (150, 110)], [(10, 100), (150, 20)]]
    painted([RGB[0], RGB[2]], canvas, 12, 2, strokes)[0].save(tmp_path / "a.png")
    assert np.unique(read_labels(tmp_path / "a.png").ids).tolist() == [0, 1, 2]


@pytest.mark.parametrize("canvas", ["black", "white"])
@pytest.mark.parametrize("name", ["a.jpg", "a.gif", "a.webp"])
def test_paintings_survive_lossy_and_indexed_formats(tmp_path, canvas, name):
    picture, covers = painted(RGB, canvas, 9, 0.7)
    picture.save(tmp_path / name)
    assert_one_id_for_each_stroke(read_labels(tmp_path / name).ids, covers, 0.97)


def test_a_colour_has_the_same_id_in_seeds_and_pins(tmp_path):
    painted(RGB, "white")[0].save(tmp_path / "seeds.png")
    picture, covers = painted([RGB[2], "yellow"], "transparent")
    picture.save(tmp_path / "pins.png")
    known = read_labels(tmp_path / "seeds.png").colours
    pins = read_labels(tmp_path / "pins.png", role="pins", known=known)
    assert assert_one_id_for_each_stroke(pins.ids, covers) == [3, 4]


@pytest.mark.parametrize("name", ["a.png", "a.jpg"])
def test_a_feathered_mask_is_cut_at_half(tmp_path, name):
    cover = coverage([(30, 60), (130, 60)], 60, 3)
    Image.fromarray(np.uint8(255 * cover)).save(tmp_path / name)
    ids = read_labels(tmp_path / name, role="mask").ids
    assert len(np.unique(ids)) == 2
    assert ((ids > 0) != (cover > 0.5)).mean() < 0.002


@pytest.mark.parametrize(("levels", "gap"), [(4, 80), (256, 1)])
def test_ids_that_change_at_every_pixel_are_kept(tmp_path, levels, gap):
    ids = np.uint8(gap * np.random.default_rng(0).integers(0, levels, (50, 60)))
    Image.fromarray(ids).save(tmp_path / "a.png")
    assert np.array_equal(read_labels(tmp_path / "a.png", role="mask").ids, ids)


def test_ids_on_a_transparent_layer_are_kept(tmp_path):
    ids = sample_ids(1, 3)
    ids[100] = 2
    Image.fromarray(np.dstack([ids, np.uint8(ids > 0) * 255])).save(tmp_path / "a.png")
    assert np.array_equal(read_labels(tmp_path / "a.png").ids, ids)


def test_a_cutout_or_a_confidence_map_is_a_mask(tmp_path):
    cover = coverage([(30, 60), (130, 60)], 60, 1)
    level = np.uint8(235 * cover + np.random.default_rng(0).uniform(0, 20, cover.shape))
    Image.fromarray(level).save(tmp_path / "confidence.png")
    Image.fromarray(np.dstack([data.chelsea()[:120, :160], level])).save(tmp_path / "cutout.png")
    for path in tmp_path.iterdir():
        assert ((read_labels(path, role="mask").ids > 0) != (level > 127)).mean() < 0.002


def test_what_is_ambiguous_says_why(tmp_path):
    halves = np.zeros((40, 40, 3), np.uint8)
    halves[20:], halves[5, 5] = 255, (255, 0, 0)
    cases = {
        "photo.png": (data.chelsea(), "empty layer"),
        "grey photo.png": (data.camera(), "photo"),
        "halves.png": (halves, "as much black as white"),
        "ids.jpg": (sample_ids(1, 2), "PNG"),
        "real.tif": (np.float32([[0.5, 3.25]]), "whole numbers"),
    }
    for name, (pixels, why) in cases.items():
        Image.fromarray(pixels).save(tmp_path / name)
        with pytest.raises(SegappError, match=why):
            read_labels(tmp_path / name)


def test_another_size_is_refused_with_both_sizes(tmp_path):
    Image.fromarray(sample_ids(1)).save(tmp_path / "a.png")
    with pytest.raises(SegappError, match="160 × 120 pixels and the image is 120 × 160; turn"):
        read_labels(tmp_path / "a.png", (160, 120))


@pytest.mark.parametrize(("class_id", "background"), [(2, 255), (300, 65535)])
def test_written_seeds_name_their_background_and_classes(tmp_path, class_id, background):
    ids, label = sample_ids(class_id, background), LabelClass(class_id, '猫 "a"', (1, 2, 3))
    write_seeds(tmp_path / "a.png", ids, [label], background)
    assert np.array_equal(np.asarray(Image.open(tmp_path / "a.png")), ids)
    found = read_labels(tmp_path / "a.png")
    assert np.array_equal(found.ids, ids)
    assert (found.background, found.names) == (background, {class_id: label.name})


def test_the_palette_has_255_colours():
    assert len({class_colour(i) for i in range(256)}) == 256


def test_a_note_of_version_1_is_still_read(tmp_path):
    text = PngImagePlugin.PngInfo()
    text.add_text(
        "segapp",
        '{"version": 1, "classes": [{"id": 1, "name": "Pore", "colour": [230, 159, 0]}], '
        '"background": null, "void": 255, "pixel_size": {"x": 0.25, "y": 0.5, "unit": "nm"}}',
    )
    Image.fromarray(np.uint8([[0, 1, 255]])).save(tmp_path / "a.png", pnginfo=text)
    found = read_labels(tmp_path / "a.png", role="mask")
    assert (found.ids.tolist(), found.void.tolist()) == ([[0, 1, 0]], [[False, False, True]])
    assert (found.names, str(found.geometry.pixel_size)) == ({1: "Pore"}, "0.25 × 0.5 nm")
