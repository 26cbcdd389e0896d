"""Decodes Zeiss's CZI, Nikon's ND2 and Leica's LIF, through the readers of an optional extra."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._base.pixel_size import PixelSize, convert, from_metres, is_length
from segapp._io.decoded import AXIS_NAMES, Channel, Decoded, Pages, Place, check_unpacked_size
from segapp._model.geometry import Geometry
from segapp._model.palette import Colour

_LEICA_COLOURS: dict[str, Colour] = {
    "Red": (255, 0, 0),
    "Green": (0, 255, 0),
    "Blue": (0, 0, 255),
    "Cyan": (0, 255, 255),
    "Magenta": (255, 0, 255),
    "Yellow": (255, 255, 0),
    "Gray": (255, 255, 255),
}


@contextmanager
def _open_czi(path: Path) -> Iterator[Pages]:
    with _reader_of(path, "a Zeiss CZI file"):
        from pylibCZIrw import czi

    with czi.open_czi(str(path)) as file:
        spans = {axis: range(*span) for axis, span in file.total_bounding_box.items()}
        scenes = file.scenes_bounding_rectangle_no_pyramid or {
            None: file.total_bounding_rectangle_no_pyramid
        }
        planes = list(itertools.product(enumerate(scenes), _positions(spans, "XYC")))
        metadata = ElementTree.fromstring(file.raw_metadata or "<none/>")
        x, y, z = (
            float(metadata.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value") or 0)
            for axis in "XYZ"
        )
        named = metadata.findall(".//Information/Image/Dimensions/Channels/Channel")
        shown = metadata.findall("./Metadata/DisplaySetting/Channels/Channel")
        channels = [
            Channel(own.get("Name"), _from_hex(None if look is None else look.findtext("Color")))
            for own, look in itertools.zip_longest(named, shown[: len(named)])
        ]

        def read(index: int) -> Decoded:
            (_, scene), plane = planes[index]
            area = scenes[scene]
            check_unpacked_size(path, area.h, area.w, 6 * len(spans["C"]))
            # Colour is stored as blue, green, red.
            samples = [file.read(area, {**plane, "C": c}, scene)[..., ::-1] for c in spans["C"]]
            return _decoded(samples, from_metres(x, y), z, channels)

        places = [_place(plane, spans, number, len(scenes)) for (number, _), plane in planes]
        titles = {scene.get("Index"): scene.get("Name", "") for scene in metadata.iter("Scene")}
        names = {number: titles.get(str(scene), "") for number, scene in enumerate(scenes)}
        yield Pages(path, places, read, scenes=names)


@contextmanager
def _open_nd2(path: Path) -> Iterator[Pages]:
    with _reader_of(path, "a Nikon ND2 file"):
        import nd2

    with nd2.ND2File(path) as file:
        height, width, count = file.sizes["Y"], file.sizes["X"], file.sizes.get("C", 1)
        described = [] if file.is_legacy else file.metadata.channels or []
        size, z = None, 0.0
        if described and described[0].volume.axesCalibrated[0]:
            x, y, z = described[0].volume.axesCalibration
            size, z = PixelSize(x, y, "µm"), z * 1e-6 * described[0].volume.axesCalibrated[-1]
        channels = [
            Channel(channel.name, (channel.color.r, channel.color.g, channel.color.b))
            for channel in (entry.channel for entry in described)
        ]

        def read(index: int) -> Decoded:
            depth = count * file.sizes.get("S", 1)
            check_unpacked_size(path, height, width, depth * file.dtype.itemsize)
            frame = np.array(file.read_frame(index))  # A copy: the frame maps the open file.
            samples = list(frame.reshape(count, height, width, -1)[..., ::-1])
            return _decoded(samples, size, z, channels)

        spans = {axis: range(length) for axis, length in file.sizes.items()}
        yield Pages(path, [_place(plane, spans) for plane in file.loop_indices or [{}]], read)


@contextmanager
def _open_lif(path: Path) -> Iterator[Pages]:
    with _reader_of(path, "a Leica LIF file"):
        import liffile

    with liffile.LifFile(path) as file:
        images = [
            image for image in file.images if not image.is_flim and {"Y", "X"} <= image.sizes.keys()
        ]
        planes, places = [], []
        for number, image in enumerate(images):
            spans = {axis: range(length) for axis, length in image.sizes.items()}
            for plane in _positions(spans, "XYCS"):
                planes.append((image, plane))
                places.append(_place(plane, spans, number, len(images)))

        def read(index: int) -> Decoded:
            image, plane = planes[index]
            sizes = image.sizes
            depth = sizes.get("C", 1) * sizes.get("S", 1)
            check_unpacked_size(path, sizes["Y"], sizes["X"], depth * image.itemsize)
            each = [{"C": c} for c in range(sizes["C"])] if "C" in sizes else [{}]
            samples = [np.atleast_3d(image.frame(**plane, **channel)) for channel in each]
            x, y, z = (_step(image.coords.get(axis)) for axis in "XYZ")
            described = image.xml_element.findall("./Data/Image//ChannelDescription")
            colours = [_LEICA_COLOURS.get(channel.get("LUTName")) for channel in described]
            return _decoded(samples, from_metres(x, y), z, [Channel(None, c) for c in colours])

        yield Pages(path, places, read, scenes=dict(enumerate(image.name for image in images)))


OPENERS = {"czi": _open_czi, "nd2": _open_nd2, "lif": _open_lif}


@contextmanager
def _reader_of(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except ImportError:
        raise SegappError(
            f"{path} is {kind}, which needs the extra microscopes; run pip install pylibCZIrw "
            "nd2 liffile, or save it as OME-TIFF."
        ) from None


def _positions(spans: Mapping[str, range], within_page: str) -> list[dict[str, int]]:
    """Each page's place on the other axes, with depth changing fastest."""
    axes = sorted((axis for axis in spans if axis not in within_page), key=lambda a: a == "Z")
    places = itertools.product(*(spans[axis] for axis in axes))
    return [dict(zip(axes, place, strict=True)) for place in places]


def _place(
    plane: Mapping[str, int], spans: Mapping[str, range], scene: int = 0, scenes: int = 1
) -> Place:
    """A plane's place on those axes that are longer than 1, under their names."""
    return ({"scene": scene} if scenes > 1 else {}) | {
        AXIS_NAMES.get(axis, f"axis {axis}"): at - spans[axis].start
        for axis, at in plane.items()
        if len(spans.get(axis, ())) > 1
    }


def _step(coordinates: Any) -> float:
    return 0.0 if coordinates is None else abs(float(coordinates[1] - coordinates[0]))


def _from_hex(text: str | None) -> Colour | None:
    if not text or len(text) < 6:
        return None
    red, green, blue = bytes.fromhex(text[-6:])
    return (red, green, blue)


def _decoded(
    samples: list[NDArray], size: PixelSize | None, metres_apart: float, channels: list[Channel]
) -> Decoded:
    is_photo = samples[0].shape[2] == 3
    distance = convert(abs(metres_apart), "m", size.unit) if size else None
    return Decoded(
        np.concatenate(samples, axis=2),
        geometry=Geometry.of_pixel_size(size),
        channels=() if is_photo else channels,
        slice_distance=float(f"{distance:.12g}") if distance and is_length(distance) else None,
    )
