import csv
import io
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from skimage.measure import label, regionprops

from segapp import SegappError
from segapp._base.pixel_size import PixelSize, parse_length
from segapp._io.annotation import Annotation, LabelClass
from segapp._io.image import SourceImage
from segapp._measure.measure import measure
from segapp._measure.split import split_along
from segapp._measure.table import table_text
from segapp._model.geometry import Geometry
from segapp._model.mask import Mask
from segapp._model.object import Object
from segapp._model.regions import numbered_objects
from segapp._model.rules import MeasureRules
from tests.measure.particles import SHAPE, discs

CLASSES = [LabelClass(1, "=SUM(A1)", (0, 0, 0)), LabelClass(2, 'pore, "big"', (0, 0, 0))]


def measured(mask, left_out=(), size=None, **rules):
    annotation = Annotation(np.uint8(mask), CLASSES, geometry=Geometry.of_pixel_size(size))
    return measure(annotation, MeasureRules(**rules), left_out)


def test_rows_agree_with_scikit_image():
    random = np.random.default_rng(0)
    field = ndimage.gaussian_filter(random.normal(size=SHAPE), 3)
    mask = np.uint8(np.digitize(field / field.std(), [0.7, 1.5]))
    pixels = random.integers(0, 60_000, SHAPE, np.uint16)
    image = SourceImage(pixels, Geometry((0.25, 0.25), "µm"))
    found = measure(Annotation(mask, CLASSES, image=image), MeasureRules())
    regions = regionprops(label(mask), pixels, spacing=0.25)
    assert len(regions) > 10
    for row, region in zip(found.rows, regions, strict=True):
        assert (row.area_px, row.label) == (region.num_pixels, mask[tuple(region.coords[0])])
        assert (row.area, row.perimeter, row.intensity) == pytest.approx(
            (region.area, region.perimeter, region.intensity_mean)
        )
        assert (row.equivalent_diameter, row.feret_diameter) == pytest.approx(
            (region.equivalent_diameter_area, region.feret_diameter_max)
        )
    assert [share.fraction for share in found.shares] == [(mask == i).mean() for i in (1, 2)]


def test_large_objects_and_oblong_pixels():
    (row,) = measured(discs((300, 300, 250), shape=(600, 600))).rows
    assert row.feret_diameter == pytest.approx(501, abs=1)
    y, x = np.mgrid[-30:31, -60:61]
    (row,) = measured(np.hypot(x, 2 * y) <= 50, size=PixelSize(1, 2)).rows
    assert (row.area, row.feret_diameter) == pytest.approx((np.pi * 50**2, 100), rel=0.025)
    (square,) = measured(discs((60, 60, 50))).rows
    assert row.perimeter == pytest.approx(square.perimeter, rel=0.02)


@pytest.mark.parametrize("radius", [6, 12, 30])
@pytest.mark.parametrize("apart", [1.5, 1.9])
def test_touching_discs_are_split_and_keep_their_area(radius, apart):
    step = apart * radius
    mask = discs((40, 45, radius), (40 + 0.8 * step, 45 + 0.6 * step, radius))
    assert len(measured(mask).rows) == 1
    areas = [row.area_px for row in measured(mask, split=True).rows]
    assert areas == pytest.approx([mask.sum() / 2] * 2, rel=0.08)
    assert sum(areas) == mask.sum()


@pytest.mark.parametrize("seed", range(6))
def test_single_objects_are_not_split(seed):
    random = np.random.default_rng(seed)
    y, x = np.mgrid[-60:60, -80:80]
    angle = random.uniform(0, np.pi)
    along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    rough = ndimage.gaussian_filter(random.normal(0, 0.1, SHAPE), 1.5)
    mask = np.hypot(along / 50, across / (50 - 8 * seed)) + rough < 1
    mask[60, 80] = False
    assert len(measured(mask, split=True, min_area=5).rows) == 1


def test_a_stroke_splits_only_what_it_crosses():
    mask = discs((40, 60, 20), (110, 60, 20))
    numbers = label(mask).astype(np.int32)
    split_along(numbers, ([(-5, 15), (70, 90)], [(110, 20), (110, 60)]))
    areas = sorted(np.unique(numbers[mask], return_counts=True)[1])
    assert areas == pytest.approx([mask.sum() / 4, mask.sum() / 4, mask.sum() / 2], rel=0.05)
    assert sum(areas) == mask.sum()


def test_small_border_and_left_out_objects():
    mask = discs((0, 40, 10), (40, 40, 2), (80, 40, 10), (120, 100, 10), (40, 112, 5))
    caption = [(0, 100, 160, 120)]
    found = measured(mask, caption)
    assert [row.on_border for row in found.rows] == [True, False, False, True]
    assert found.shares[0].fraction == mask[:100].mean()
    kept = measured(mask, caption, min_area=20, drop_border=True)
    assert np.array_equal(kept.objects, discs((80, 40, 10)))


def test_accepted_objects_stay_apart_though_they_touch():
    annotation = Annotation.of_objects((1, 3), numbered_objects(np.uint8([[1, 2, 2]]), 1), CLASSES)
    assert [row.area_px for row in measure(annotation, MeasureRules()).rows] == [1, 2]


def test_the_table_has_units_and_no_formulas():
    rows = measured([[1, 0, 2, 2]], size=PixelSize(0.5)).rows
    header, first, second = csv.reader(io.StringIO(table_text(rows)))
    assert header[:5] == ["label", "object", "area_px", "area_um2", "perimeter_um"]
    assert second[:4] == ["2", "2", "2", "0.5"]
    assert (first[header.index("name")], second[header.index("name")]) == (
        "'=SUM(A1)",
        'pore, "big"',
    )


def test_one_table_never_mixes_units_in_a_column():
    sizes = (PixelSize(2), PixelSize(2000, unit="nm"), None)
    rows = [measured([[1]], size=size).rows[0] for size in sizes]
    table = list(csv.DictReader(io.StringIO(table_text(rows))))
    assert [row["area_um2"] for row in table] == ["4", "4", ""]
    assert [row["feret_diameter_px"] for row in table] == ["", "", "1"]


def test_lengths_as_people_type_them():
    for text in ("0.65um", " 0,65 µm", ".65 microns", "6.5e-1 μm", "0.65"):
        assert str(parse_length(text, "µm")) == "0.65 µm"
    for text in ("", "0", "-1", "1,000", "3 furlongs", "nan"):
        with pytest.raises(SegappError):
            parse_length(text, "µm")


def test_new_columns_follow_the_released_ones():
    image = SourceImage(np.arange(12).reshape(2, 3, 2))
    found = measure(
        Annotation(np.uint8([[1, 1, 0], [0, 0, 0]]), CLASSES, image=image), MeasureRules()
    )
    (row,) = csv.DictReader(io.StringIO(table_text(found.rows)))
    assert " ".join(row) == (
        "label object area_px perimeter_px equivalent_diameter_px feret_diameter_px "
        "mean_intensity mean_intensity_1 mean_intensity_2 centre_x_px centre_y_px on_border name "
        "circularity aspect_ratio min_feret_diameter_px integrated_intensity "
        "integrated_intensity_1 integrated_intensity_2 length_px width_px"
    )
    assert (row["integrated_intensity_1"], row["integrated_intensity_2"]) == ("2", "4")


@pytest.mark.parametrize("degrees", [0, 22, 45, 70])
def test_a_bar_has_its_length_and_width_at_any_angle(degrees):
    y, x = np.mgrid[-80:80, -80:80] + 0.5
    turned = (x + 1j * y) * np.exp(1j * np.radians(degrees))
    bar = (abs(turned.real) < 60) & (abs(turned.imag) < 4)
    (row,) = measured(bar, size=PixelSize(0.5)).rows
    assert (row.length, row.width, row.aspect_ratio) == pytest.approx((60, 4, 15), rel=0.05)
    assert row.min_feret_diameter == pytest.approx(4, abs=0.5)
    assert row.circularity == pytest.approx(4 * np.pi * 240 / 128**2, rel=0.15)


def test_a_curved_fibre_is_measured_along_itself():
    y, x = np.mgrid[0:70, -70:70]
    (row,) = measured(abs(np.hypot(x, y) - 60) < 2.5).rows
    assert (row.length, row.width) == pytest.approx((np.pi * 60, 5), rel=0.03)


def test_nearly_square_pixels_measure_as_square_ones():
    mask = discs((40, 40, 17), (60, 45, 9), (120, 80, 3))
    square, nearly = (measured(mask, size=PixelSize(1, y)).rows for y in (1, 1.0001))
    for key in ("perimeter", "feret_diameter", "min_feret_diameter", "circularity", "length"):
        wanted = [getattr(row, key) for row in square]
        assert [getattr(row, key) for row in nearly] == pytest.approx(wanted, rel=3e-4)


def test_the_summary_gives_percentiles_of_the_diameter():
    mask = discs(*((14 * n + 8, 10 * n + 12, 2 + n / 2) for n in range(11)))
    share = measured(mask, size=PixelSize(2)).shares[0]
    sizes = sorted(2 * region.equivalent_diameter_area for region in regionprops(label(mask)))
    assert (share.count, share.d10, share.median, share.d90) == pytest.approx((11, *sizes[1::4]))


def test_listed_objects_are_measured_whole_under_their_numbers():
    below = Object(7, 1, Mask.of(np.array([[True, True, True, False, True]])))
    objects = [
        below,
        Object(3, 2, Mask.of(np.ones((1, 2), bool), (0, 1))),
        replace(below, crowd=True, number=9),
    ]
    found = measure(Annotation.of_objects((1, 5), objects, CLASSES), MeasureRules(split=True))
    assert [(row.number, row.area_px) for row in found.rows] == [(3, 2), (7, 4)]
    assert found.crowds == 1


def test_grey_stored_as_rgb_is_one_channel():
    image = SourceImage(np.full((2, 2, 3), 9, np.uint8))
    found = measure(Annotation(np.ones((2, 2), np.uint8), CLASSES, image=image), MeasureRules())
    assert found.rows[0].intensities == [9]
