"""Parsers for the values of flags, each with a message that shows the right form."""

import argparse
import math
import re

from segapp._base.errors import SegappError
from segapp._base.pixel_size import PixelSize, parse_length
from segapp._io.split import parse_share


def spacing(text: str) -> object:
    from segapp._model.geometry import parse_spacing

    try:
        return parse_spacing(text)
    except SegappError as error:
        raise argparse.ArgumentTypeError(str(error).rstrip(".")) from None


def number(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"“{text}” is not a number of 0 or more")


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"“{text}” is not a whole number from 1")
    return int(text)


def length(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"“{text}” is not a whole number of pixels")
    return int(text)


def box(text: str) -> tuple[int, int, int, int]:
    try:
        left, top, right, bottom = map(int, text.strip("()[] ").split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"“{text}” is not four whole numbers, such as 10,20,200,150"
        ) from None
    if right <= left or bottom <= top:
        raise argparse.ArgumentTypeError(f"{text} is empty, as it means left, top, right, bottom")
    return left, top, right, bottom


def span(text: str) -> tuple[int, tuple[int, int, int, int]]:
    label, _, sides = text.partition(":")
    if not (label.strip().isdecimal() and sides):
        raise argparse.ArgumentTypeError(f"“{text}” is not ID:L,T,R,B, such as 1:10,20,200,150")
    return int(label), box(sides)


def area(text: str) -> tuple[int, str, str]:
    limit = r"\s*((?:\d+\.?\d*(?:[eE]\+?\d+)?|\.\d+)%?)?\s*"
    parts = re.fullmatch(rf"(\d+):{limit}:{limit}", text)
    if not parts or not (parts[2] or parts[3]):
        raise argparse.ArgumentTypeError(
            f"“{text}” is not ID:MIN:MAX with at least one limit, such as 1:500:2000 or 1::2000"
        )
    if any(float(limit.rstrip("%")) > 1e18 for limit in parts.groups()[1:] if limit):
        raise argparse.ArgumentTypeError(
            f"“{text}” is too large for any image; leave the limit out"
        )
    return int(parts[1]), parts[2], parts[3]


def share(text: str) -> float:
    try:
        return parse_share(text)
    except SegappError as error:
        raise argparse.ArgumentTypeError(str(error).rstrip(".")) from None


def pixel_size(text: str) -> PixelSize:
    try:
        return parse_length(text)
    except SegappError as error:
        raise argparse.ArgumentTypeError(str(error).rstrip(".")) from None


def rule(text: str) -> tuple[str, str]:
    """A rule's name, and the text of its filter."""
    name, _, conditions = text.partition(":")
    if not (name.strip() and conditions.strip()):
        raise argparse.ArgumentTypeError(
            f"“{text}” is not a rule, such as 'bright: mean_GFP > 800'"
        )
    return name.strip(), conditions


def box_or_block(text: str) -> tuple[int, ...]:
    """A box of an image, or the six numbers of one in a volume."""
    sides = text.strip("()[] ").split(",")
    if len(sides) != 6 or not all(side.strip().isdecimal() for side in sides):
        return box(text)
    return tuple(map(int, sides))
