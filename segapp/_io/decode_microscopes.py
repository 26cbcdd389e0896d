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
from segapp._base.pixel_size import PixelSize, from_metres
from segapp._io.decoded import Channel, Decoded, check_unpacked_size, choose_page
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


def decode_czi(path: Path, page: int | None) -> Decoded:
    with _reader_of(path, "a Zeiss CZI file"):
        from pylibCZIrw import czi

    with czi.open_czi(str(path)) as file:
        spans = {axis: range(*span) for axis, span in file.total_bounding_box.items()}
        scenes = file.scenes_bounding_rectangle_no_pyramid or {
            None: file.total_bounding_rectangle_no_pyramid
        }
        planes = list(itertools.product(scenes, _positions(spans, "XYC")))
        scene, plane = planes[choose_page(path, page, len(planes))]
        area = scenes[scene]
        check_unpacked_size(path, area.h, area.w, 6 * len(spans["C"]))
        # Colour is stored as blue, green, red.
        samples = [file.read(area, {**plane, "C": c}, scene)[..., ::-1] for c in spans["C"]]
        metadata = ElementTree.fromstring(file.raw_metadata or "<none/>")
    x, y = (
        float(metadata.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value") or 0)
        for axis in "XY"
    )
    named = metadata.findall(".//Information/Image/Dimensions/Channels/Channel")
    shown = metadata.findall("./Metadata/DisplaySetting/Channels/Channel")
    channels = [
        Channel(it.get("Name"), _from_hex(None if look is None else look.findtext("Color")))
        for it, look in itertools.zip_longest(named, shown[: len(named)])
    ]
    return _decoded(samples, from_metres(x, y), channels, page, len(planes))


def decode_nd2(path: Path, page: int | None) -> Decoded:
    with _reader_of(path, "a Nikon ND2 file"):
        import nd2

    with nd2.ND2File(path) as file:
        count = len(file.loop_indices) or 1
        index = choose_page(path, page, count)
        height, width = file.sizes["Y"], file.sizes["X"]
        depth = file.sizes.get("C", 1) * file.sizes.get("S", 1)
        check_unpacked_size(path, height, width, depth * file.dtype.itemsize)
        frame = np.array(file.read_frame(index))  # A copy: the frame maps the open file.
        samples = list(frame.reshape(file.sizes.get("C", 1), height, width, -1)[..., ::-1])
        described = [] if file.is_legacy else file.metadata.channels or []
        size = None
        if described and described[0].volume.axesCalibrated[0]:
            x, y, _ = described[0].volume.axesCalibration
            size = PixelSize(x, y, "µm")
    channels = [
        Channel(it.channel.name, (it.channel.color.r, it.channel.color.g, it.channel.color.b))
        for it in described
    ]
    return _decoded(samples, size, channels, page, count)


def decode_lif(path: Path, page: int | None) -> Decoded:
    with _reader_of(path, "a Leica LIF file"):
        import liffile

    with liffile.LifFile(path) as file:
        planes = [
            (image, plane)
            for image in file.images
            if not image.is_flim and {"Y", "X"} <= image.sizes.keys()
            for plane in _positions({a: range(n) for a, n in image.sizes.items()}, "XYCS")
        ]
        image, plane = planes[choose_page(path, page, len(planes))]
        sizes = image.sizes
        depth = sizes.get("C", 1) * sizes.get("S", 1)
        check_unpacked_size(path, sizes["Y"], sizes["X"], depth * image.itemsize)
        each = [{"C": c} for c in range(sizes["C"])] if "C" in sizes else [{}]
        samples = [np.atleast_3d(image.frame(**plane, **channel)) for channel in each]
        x, y = (_step(image.coords.get(axis)) for axis in "XY")
        described = image.xml_element.findall("./Data/Image//ChannelDescription")
    channels = [Channel(None, _LEICA_COLOURS.get(it.get("LUTName"))) for it in described]
    return _decoded(samples, from_metres(x, y), channels, page, len(planes))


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


def _step(coordinates: Any) -> float:
    return 0.0 if coordinates is None else abs(float(coordinates[1] - coordinates[0]))


def _from_hex(text: str | None) -> Colour | None:
    if not text or len(text) < 6:
        return None
    red, green, blue = bytes.fromhex(text[-6:])
    return (red, green, blue)


def _decoded(
    samples: list[NDArray],
    size: PixelSize | None,
    channels: list[Channel],
    page: int | None,
    count: int,
) -> Decoded:
    is_photo = samples[0].shape[2] == 3
    return Decoded(
        np.concatenate(samples, axis=2),
        pixel_size=size,
        page=page if count > 1 else None,
        channels=() if is_photo else channels,
    )
