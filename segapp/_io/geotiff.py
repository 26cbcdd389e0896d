"""GeoTIFF tags: where an image lies on a map, and how large its pixels are on the ground."""

import math
from typing import Any

from segapp._base.pixel_size import is_length
from segapp._model.geometry import Geometry, MapPlace, Vector

_SCALE, _TIE_POINTS, _MATRIX, _KEYS, _NUMBERS, _TEXTS = 33550, 33922, 34264, 34735, 34736, 34737
_TYPES = {_SCALE: "d", _TIE_POINTS: "d", _MATRIX: "d", _KEYS: "H", _NUMBERS: "d", _TEXTS: "s"}
_NO_DATA = 42113
# Keys of the GeoTIFF standard, and some of their values.
_MODEL, _RASTER, _GEOGRAPHIC, _PROJECTED, _UNIT, _UNIT_SIZE = 1024, 1025, 2048, 3072, 3076, 3077
_IN_DEGREES, _PIXEL_IS_POINT, _USER_DEFINED = 2, 2, 32767
_METRES = {9001: 1.0, 9002: 0.3048, 9003: 1200 / 3937, 9036: 1000.0}
_WEB_MERCATOR = (3857, 3785)
_UTM = range(32601, 32761)
_EQUATOR_RADIUS, _ECCENTRICITY_SQUARED = 6378137.0, 0.00669437999014  # WGS 84


def map_geometry(page: Any, name: str, notes: list[str]) -> Geometry | None:
    """The geometry of a tifffile page, if it is on a map. `notes` is told what was assumed."""
    tags = {code: page.tags[code].value for code in _TYPES if code in page.tags}
    if not tags.keys() & {_TIE_POINTS, _MATRIX}:
        return None
    tags = {code: (value,) if isinstance(value, float) else value for code, value in tags.items()}
    tags = {code: value if code == _TEXTS else tuple(value) for code, value in tags.items()}
    if not all(math.isfinite(part) for code in tags.keys() - {_TEXTS} for part in tags[code]):
        notes.append(f"The place of {name} on its map is not valid, so it is left out.")
        return None
    keys = _keys(tags)
    transform = _transform(tags, keys)
    place = MapPlace(transform, tuple(tags.items()))
    if transform is None or not keys.keys() & {_MODEL, _GEOGRAPHIC, _PROJECTED, _UNIT}:
        notes.append(f"{name} gives no scale or no unit for its map, so sizes are in pixels.")
        return Geometry(map=place)
    a, b, _, d, e, f = transform
    middle = d * page.imagewidth / 2 + e * page.imagelength / 2 + f
    east, north = _metres_per_unit(keys, middle, name, notes)
    across = math.hypot(a * east, d * north)
    # For a sheared grid this is the pixel's height, so that areas stay right.
    down = abs(a * e - b * d) * east * north / across
    spacing = (float(f"{down:.12g}"), float(f"{across:.12g}"))
    return (
        Geometry(spacing, "m", map=place) if all(map(is_length, spacing)) else Geometry(map=place)
    )


def no_data_value(page: Any) -> float | None:
    """The value that GDAL gives to pixels that hold no measurement. It may be NaN."""
    text = page.tags.valueof(_NO_DATA)
    return None if text is None else float(str(text).replace(",", "."))


def map_tags(place: MapPlace) -> list[tuple]:
    """The tags that put a TIFF of the same grid in that place, as tifffile's `extratags`."""
    return [
        (code, "s", 0, value.encode(), False)
        if code == _TEXTS
        else (code, _TYPES[code], len(value), value, False)
        for code, value in place.tags
    ]


def coordinate_system(place: MapPlace) -> int | None:
    """The EPSG code of the map's coordinates, if they have one."""
    keys = _keys(dict(place.tags))
    code = keys.get(_PROJECTED, keys.get(_GEOGRAPHIC))
    return None if code in (None, _USER_DEFINED) else int(code or 0)


def _keys(tags: dict[int, Any]) -> dict[int, float]:
    """The numeric entries of the key directory. Each is a key, a tag, a count and a value."""
    directory = tags.get(_KEYS, ())
    entries = (directory[at : at + 4] for at in range(4, len(directory) - 3, 4))
    return {
        key: tags[_NUMBERS][value] if tag else value
        for key, tag, _, value in entries
        if tag in (0, _NUMBERS)
    }


def _transform(tags: dict[int, Any], keys: dict[int, float]) -> Vector | None:
    if _SCALE in tags and _TIE_POINTS in tags:
        (width, height), (column, row, _, x, y) = tags[_SCALE][:2], tags[_TIE_POINTS][:5]
        a, b, c, d, e, f = width, 0.0, x - column * width, 0.0, -height, y + row * height
    elif _MATRIX in tags:
        a, b, _, c, d, e, _, f = tags[_MATRIX][:8]
    else:
        return None
    if keys.get(_RASTER) != _PIXEL_IS_POINT:  # The tags then place a pixel's corner.
        c, f = c + (a + b) / 2, f + (d + e) / 2
    transform = (a, b, c, d, e, f)
    return transform if all(map(math.isfinite, transform)) and a * e != b * d else None


def _metres_per_unit(
    keys: dict[int, float], y: float, name: str, notes: list[str]
) -> tuple[float, float]:
    """The length on the ground of one unit of the map, to the east and to the north, at `y`."""
    if keys.get(_MODEL) == _IN_DEGREES or not keys.keys() & {_MODEL, _PROJECTED, _UNIT}:
        notes.append(f"{name} is in degrees, so its sizes in metres are those at its middle.")
        east, north = _radii(math.radians(y))
        return math.radians(east), math.radians(north)
    if keys.get(_PROJECTED) in _WEB_MERCATOR:
        notes.append(
            f"{name} is in Web Mercator, which enlarges the ground; its sizes are corrected to "
            "those at its middle."
        )
        latitude = math.atan(math.sinh(y / _EQUATOR_RADIUS))
        east, north = _radii(latitude)
        return east / _EQUATOR_RADIUS, north * math.cos(latitude) / _EQUATOR_RADIUS
    metres = _METRES.get(int(keys.get(_UNIT, 0)), keys.get(_UNIT_SIZE))
    if metres is None and keys.get(_PROJECTED) not in _UTM:
        notes.append(
            f"{name} does not state its map's unit, which is taken to be metres; "
            "if it is not, set the pixel size."
        )
    return metres or 1.0, metres or 1.0


def _radii(latitude: float) -> tuple[float, float]:
    """Metres for each radian of longitude and of latitude."""
    squeeze = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
    normal = _EQUATOR_RADIUS / math.sqrt(squeeze)
    return normal * abs(math.cos(latitude)), normal * (1 - _ECCENTRICITY_SQUARED) / squeeze
