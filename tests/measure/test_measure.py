import csv
import io
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage
from skimage.measure import label, regionprops

from segapp import SegappError
from segapp._base.pixel_size import PixelSize, parse_length
from segapp._io.annotation import Annotation, LabelClass
from segapp._io.image import SourceImage
from segapp._measure.files import table_csv
from segapp._measure.measure import measure
from segapp._measure.split import split_along
from segapp._measure.table import concatenated
from segapp._model.box import Box
from segapp._model.geometry import Geometry
from segapp._model.mask import Mask
from segapp._model.object import Object
from segapp._model.regions import numbered_objects
from segapp._model.rules import MeasureRules
from tests.measure.particles import SHAPE, discs

CLASSES = [LabelClass(1, "=SUM(A1)", (0, 0, 0)), LabelClass(2, 'pore, "big"', (0, 0, 0))]


def measured(mask, left_out=(), size=None, **rules):
    geometry = size if isinstance(size, Geometry) else Geometry.of_pixel_size(size)
    annotation = Annotation(np.uint8(mask), CLASSES, geometry=geometry)
    return measure(annotation, MeasureRules(**rules), map(Box.of_rect, left_out))


def rows(measurement):
    """Each row's cells as attributes, named without their units."""
    entries = measurement.table.entries()
    return [
        SimpleNamespace(**{column.quantity: cells[row] for column, cells in entries})
        for row in range(len(measurement.table))
    ]


def as_csv(table):
    return list(csv.DictReader(io.StringIO(table_csv(table))))


def test_rows_agree_with_scikit_image():
    random = np.random.default_rng(0)
    field = ndimage.gaussian_filter(random.normal(size=SHAPE), 3)
    mask = np.uint8(np.digitize(field / field.std(), [0.7, 1.5]))
    pixels = random.integers(0, 60_000, SHAPE, np.uint16)
    image = SourceImage(pixels, Geometry((0.25, 0.25), "µm"))
    found = measure(Annotation(mask, CLASSES, image=image), MeasureRules())
    regions = regionprops(label(mask), pixels, spacing=0.25)
    assert len(regions) > 10
    for row, region in zip(rows(found), regions, strict=True):
        assert (row.area_px, row.label) == (region.num_pixels, mask[tuple(region.coords[0])])
        assert (row.area, row.mean_intensity, row.equivalent_diameter) == pytest.approx(
            (region.area, region.intensity_mean, region.equivalent_diameter_area)
        )
        inside = pixels[tuple(region.coords.T)]
        assert (row.min_Grey, row.max_Grey) == (region.intensity_min, region.intensity_max)
        assert (row.mean_Grey, row.median_Grey, row.sd_Grey, row.sum_Grey) == pytest.approx(
            (region.intensity_mean, np.median(inside), region.intensity_std, inside.sum())
        )
        assert (row.position_y, row.position_x) == pytest.approx(region.centroid)
        assert (row.box_y_start, row.box_x_start, row.box_y_stop, row.box_x_stop) == region.bbox
        # scikit-image can give a speck less than its area allows.
        least = region.equivalent_diameter_area
        assert row.feret_diameter == pytest.approx(max(region.feret_diameter_max, least))
        if region.num_pixels > 50:
            assert row.perimeter == pytest.approx(region.perimeter_crofton, rel=0.06)
            assert row.solidity == pytest.approx(region.solidity, abs=0.06)
    assert [total.fraction for total in found.totals] == [(mask == i).mean() for i in (1, 2)]


@pytest.mark.parametrize(("sides", "least_radius"), [(360, 4), (6, 15), (4, 25)])
def test_circularity_and_perimeter_agree_with_geometry(sides, least_radius):
    random = np.random.default_rng(sides)
    y, x = np.mgrid[-62:63, -62:63]
    for radius in (least_radius, *random.uniform(least_radius, 60, 7)):
        turns = random.choice([0, random.uniform(0, 1)]) + 2 * np.pi * np.arange(sides) / sides
        points = np.stack([x, y], axis=-1) + random.uniform(0, 1, 2)
        inside = (points @ [np.cos(turns), np.sin(turns)]).max(-1) <= radius * np.cos(np.pi / sides)
        (row,) = rows(measured(inside))
        assert row.circularity == pytest.approx(np.pi / sides / np.tan(np.pi / sides), rel=0.03)
        assert row.circularity == pytest.approx(4 * np.pi * row.area_px / row.perimeter**2)


@pytest.mark.parametrize("spacing", [(0.26, 0.26), (1, 3), (0.26, 0.26, 0.26), (50, 4.6, 4.6)])
def test_specks_have_values_that_a_body_can_have(spacing):
    random, ndim = np.random.default_rng(0), len(spacing)
    one = np.ones((1,) * ndim)
    for speck in (one, *(random.random((3,) * ndim) < 0.3 for _ in range(12))):
        for row in rows(measured(speck, size=Geometry(spacing, "µm"))):
            extents = [
                (vars(row)[f"box_{axis}_stop"] - vars(row)[f"box_{axis}_start"]) * side
                for axis, side in zip("zyx"[-ndim:], spacing, strict=True)
            ]
            longest = max(*extents, row.equivalent_diameter)
            assert longest - 1e-9 <= row.feret_diameter <= np.linalg.norm(extents) + 1e-9
            if ndim == 2:
                least, found, size = np.pi * row.equivalent_diameter, row.perimeter, row.area
                assert row.min_feret_diameter * row.feret_diameter >= size - 1e-9
            else:
                least, found, size = np.pi * row.equivalent_diameter**2, row.surface, row.volume
            assert least - 1e-9 <= found <= sum(2 * size / side for side in spacing)


def test_known_solids():
    z, y, x = np.mgrid[-20:21, -20:21, -20:21] + 0.2
    solids = [
        (np.sqrt(x**2 + y**2 + z**2) < 15, 4 * np.pi * 15**2, 30, 0.03),
        (
            (np.hypot(x, y) < 12) & (abs(z) < 15.5),
            2 * np.pi * 12 * (12 + 31),
            np.hypot(24, 31),
            0.03,
        ),
        (np.max(np.abs([x, y, z]), axis=0) < 15.5, 6 * 31**2, 31 * 3**0.5, 0.04),
    ]
    for inside, surface, longest, tolerance in solids:
        (row,) = rows(measured(inside, size=Geometry((2, 2, 2), "nm")))
        wanted = (4 * surface, 2 * longest)
        assert (row.surface, row.feret_diameter) == pytest.approx(wanted, rel=tolerance)


def test_a_volume_is_told_in_a_unit_that_reads_well():
    (total, _) = measured(np.ones((10, 100, 100)), size=Geometry((50, 4.6, 4.6), "nm")).totals
    assert total.amount == "1 object, 0.1058 µm³"


@pytest.mark.parametrize("shape", [(40, 50), (20, 40, 50)])
def test_the_local_background_is_taken_from_around_each_object(shape):
    places = np.indices(shape)[-2:]
    middle = np.abs(np.indices(shape)[0] - 10) < 8 if len(shape) == 3 else True
    nucleus = (np.hypot(places[0] - 20, places[1] - 20) < 14) & middle
    spot = (np.hypot(places[0] - 20, places[1] - 24) < 2) & ndimage.binary_erosion(nucleus, None, 3)
    other = (places[1] > 35) & (places[1] < 42)
    image = SourceImage(100 + 300 * nucleus + 900 * spot + 5000 * other, is_volume=len(shape) == 3)
    mask = np.uint8(nucleus * 1 + spot + other)  # The spot is a hole in its nucleus.
    found = measure(Annotation(mask, CLASSES, image=image), MeasureRules(background_width=6))
    by_size = sorted(rows(found), key=lambda row: row.mean_Grey)
    assert [(row.background_Grey, row.net_mean_Grey) for row in by_size] == [
        (100, 300),
        (400, 900),
        (100, 5000),
    ]
    assert [row.parent for row in by_size] == [0, by_size[0].object, 0]
    assert [vars(row)['count_pore,_"big"'] for row in by_size] == [1, 0, 0]


def test_large_objects_and_oblong_pixels():
    (row,) = rows(measured(discs((300, 300, 250), shape=(600, 600))))
    assert row.feret_diameter == pytest.approx(501, abs=1)
    y, x = np.mgrid[-30:31, -60:61]
    (row,) = rows(measured(np.hypot(x, 2 * y) <= 50, size=PixelSize(1, 2)))
    assert (row.area, row.feret_diameter) == pytest.approx((np.pi * 50**2, 100), rel=0.025)
    (square,) = rows(measured(discs((60, 60, 50))))
    assert row.perimeter == pytest.approx(square.perimeter, rel=0.02)


@pytest.mark.parametrize("radius", [6, 12, 30])
@pytest.mark.parametrize("apart", [1.5, 1.9])
def test_touching_discs_are_split_and_keep_their_area(radius, apart):
    step = apart * radius
    mask = discs((40, 45, radius), (40 + 0.8 * step, 45 + 0.6 * step, radius))
    assert len(measured(mask).table) == 1
    areas = [row.area_px for row in rows(measured(mask, split=True))]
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
    assert len(rows(measured(mask, split=True, min_area=5))) == 1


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
    assert [row.on_border for row in rows(found)] == [True, False, False, True]
    assert found.totals[0].fraction == mask[:100].mean()
    kept = measured(mask, caption, min_area=20, drop_border=True)
    assert np.array_equal(kept.annotation.object_map(), discs((80, 40, 10)))


def test_accepted_objects_stay_apart_though_they_touch():
    annotation = Annotation.of_objects((1, 3), numbered_objects(np.uint8([[1, 2, 2]]), 1), CLASSES)
    assert [row.area_px for row in rows(measure(annotation, MeasureRules()))] == [1, 2]


def test_the_table_has_units_and_no_formulas():
    table = measured([[1, 0, 2, 2]], size=PixelSize(0.5)).table
    header, first, second = csv.reader(io.StringIO(table_csv(table)))
    assert header[:5] == ["label", "object", "area_px", "area_um2", "perimeter_um"]
    assert second[:4] == ["2", "2", "2", "0.5"]
    assert (first[header.index("name")], second[header.index("name")]) == (
        "'=SUM(A1)",
        'pore, "big"',
    )


def test_one_table_never_mixes_units_in_a_column():
    sizes = (PixelSize(2), PixelSize(2000, unit="nm"), None)
    table = as_csv(concatenated([measured([[1]], size=size).table for size in sizes]))
    assert [row["area_um2"] for row in table] == ["4", "4", ""]
    assert [row["equivalent_diameter_px"][:4] for row in table] == ["", "", "1.12"]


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
    (row,) = as_csv(found.table)
    assert " ".join(row).startswith(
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
    (row,) = rows(measured(bar, size=PixelSize(0.5)))
    assert (row.length, row.width, row.aspect_ratio) == pytest.approx((60, 4, 15), rel=0.05)
    assert row.min_feret_diameter == pytest.approx(4, abs=0.5)
    assert row.circularity == pytest.approx(4 * np.pi * 240 / 128**2, rel=0.15)


def test_a_curved_fibre_is_measured_along_itself():
    y, x = np.mgrid[0:70, -70:70]
    (row,) = rows(measured(abs(np.hypot(x, y) - 60) < 2.5))
    assert (row.length, row.width) == pytest.approx((np.pi * 60, 5), rel=0.03)


def test_nearly_square_pixels_measure_as_square_ones():
    mask = discs((40, 40, 17), (60, 45, 9), (120, 80, 3))
    square, nearly = (rows(measured(mask, size=PixelSize(1, y))) for y in (1, 1.0001))
    for key in ("perimeter", "feret_diameter", "min_feret_diameter", "circularity", "length"):
        wanted = [getattr(row, key) for row in square]
        assert [getattr(row, key) for row in nearly] == pytest.approx(wanted, rel=3e-4)


def test_the_summary_gives_percentiles_of_the_diameter():
    mask = discs(*((14 * n + 8, 10 * n + 12, 2 + n / 2) for n in range(11)))
    share = measured(mask, size=PixelSize(2)).totals[0]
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
    assert [(row.object, row.area_px) for row in rows(found)] == [(3, 2), (7, 4)]
    assert found.crowds == 1


def test_grey_stored_as_rgb_is_one_channel():
    image = SourceImage(np.full((2, 2, 3), 9, np.uint8))
    found = measure(Annotation(np.ones((2, 2), np.uint8), CLASSES, image=image), MeasureRules())
    assert [name for name in found.table.columns if "mean" in name] == [
        "mean_intensity",
        "mean_Grey",
    ]
