"""An image's channels: their values, names and colours."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import cycle
from typing import Any

from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._io.decoded import Channel
from segapp._io.image import SourceImage
from segapp._model.palette import Colour, hex_colour

KEY = "channels"  # Among a project's extras.
_RED, _GREEN, _BLUE, _WHITE = (255, 0, 0), (0, 255, 0), (0, 0, 255), (255, 255, 255)
_CYAN, _MAGENTA, _YELLOW = (0, 255, 255), (255, 0, 255), (255, 255, 0)
# Dyes, and the wavelengths in nanometres that they are named by.
_STAINS = (
    (r"dapi|hoechst|bfp|(?<!\d)(?:350|405)(?!\d)|\bblue\b", _BLUE),
    (r"cfp|turquoise|cerulean", _CYAN),
    (r"gfp|fitc|neon|cy2|(?<!\d)488(?!\d)|\bgreen\b", _GREEN),
    (r"yfp|venus|citrine", _YELLOW),
    (r"cy5|cy7|draq5|far.?red|(?<!\d)(?:633|640|647)(?!\d)", _MAGENTA),
    (r"rfp|cherry|tomato|tritc|texas|dsred|cy3|(?<!\d)(?:555|561|568|594)(?!\d)|\bred\b", _RED),
    (r"bright.?field|phase|\b(?:dic|bf)\b|transmi", _WHITE),
)


def channel_values(image: SourceImage) -> NDArray:
    """The pixels with a last axis for the channels. Grey that is stored as RGB is one channel."""
    return image.samples[..., : channel_count(image)]


def channel_count(image: SourceImage) -> int:
    stored = image.samples.shape[-1]
    return 1 if len(image.channels) < 2 and image.is_grey else stored


def is_composite(image: SourceImage) -> bool:
    """Whether the channels are separate signals, and not grey or a photo's three."""
    return len(image.channels) > 1 or channel_count(image) not in (1, 3)


def channel_names(image: SourceImage) -> list[str]:
    """A name for each channel. No two are the same."""
    count = channel_count(image)
    if not is_composite(image) and not image.channels:
        return ["Grey"] if count == 1 else ["Red", "Green", "Blue"]
    given = [(channel.name or "").strip() for channel in image.channels] or [""] * count
    names: list[str] = []
    for number, name in enumerate(given, start=1):
        name = name or (f"Channel {number}" if count > 1 else "Grey")
        while name in names:
            name = f"{name} {number}"
        names.append(name)
    return names


def channel_colours(image: SourceImage) -> list[Colour]:
    """Each channel's colour: the file's, its stain's, or Fiji's. Two show as green and magenta."""
    count = channel_count(image)
    usual = {1: [_WHITE], 2: [_GREEN, _MAGENTA]}.get(
        count, [_RED, _GREEN, _BLUE, _WHITE, _CYAN, _MAGENTA, _YELLOW]
    )
    given = [channel.colour for channel in image.channels] or [None] * count
    if count > 1 and image.channels:
        given = [channel.colour or _stain_colour(channel.name or "") for channel in image.channels]
    free = cycle([colour for colour in usual if colour not in given] or usual)
    return [colour or next(free) for colour in given]


def _stain_colour(name: str) -> Colour | None:
    """The colour in which microscopists show the dye that a channel is named for."""
    return next((colour for dyes, colour in _STAINS if re.search(dyes, name, re.IGNORECASE)), None)


def channels_record(names: list[str], colours: list[Colour]) -> list[dict[str, str]]:
    return [{"name": a, "colour": hex_colour(b)} for a, b in zip(names, colours, strict=True)]


def named_like(image: SourceImage, extras: Mapping[str, Any], record: object) -> Mapping[str, Any]:
    """An image's extras with another project's `record` of channels, unless it has own names."""
    is_named = KEY in extras or any(channel.name for channel in image.channels)
    fits = isinstance(record, list) and len(record) == channel_count(image)
    return {**extras, KEY: record} if fits and not is_named else extras


def as_described(image: SourceImage, extras: Mapping[str, Any]) -> SourceImage:
    """The image with a project's names and colours, if they are for as many channels."""
    if not (records := extras.get(KEY)):
        return image
    try:
        channels = tuple(Channel(str(own["name"]), _colour(own["colour"])) for own in records)
    except (KeyError, TypeError, ValueError):
        raise SegappError("The project's channel names are damaged; set them again.") from None
    return replace(image, channels=channels) if len(channels) == channel_count(image) else image


def _colour(text: str) -> Colour:
    red, green, blue = bytes.fromhex(text[1:])
    return red, green, blue
