"""Which images are for training, and which for validation or testing."""

import hashlib
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import lru_cache

from segapp._base.errors import SegappError

SUBSETS = ("train", "val", "test")
_SUBSET = re.compile(r"(train|val|test)(?:ing|id|idation)?(?:[-_ ]?(?:\d{4}|set))?", re.I)


@lru_cache(4096)
def subset_named(word: str) -> str | None:
    """The subset that a folder's name stands for, as `train`, `Validation` or `val2017` do."""
    match = _SUBSET.fullmatch(word)
    return match and match[1].lower()


def subset_in(parts: Iterable[str]) -> str | None:
    return next(filter(None, map(subset_named, parts)), None)


def parse_share(text: str) -> float:
    """Read a share from text such as "20%" or "0.2"."""
    match = re.fullmatch(r"\s*(\d*[.,]?\d+)\s*(%?)\s*", text)
    share = float(match[1].replace(",", ".")) / (100 if match[2] else 1) if match else 0
    if not 0 < share < 1:
        raise SegappError(f"“{text}” is not a share between 0% and 100%; write one such as 20%.")
    return share


def has_split(subsets: Iterable[str | None]) -> bool:
    """Whether the images are already divided into subsets.

    Images that are all for one purpose are not split, whatever their folder is called.
    """
    found = set(subsets)
    return (len(found) > 1 and "val" in found) or {"train", "test"} <= found


def split(given: Mapping[str, str | None], share: float | None) -> tuple[dict[str, str], list[str]]:
    """Each image's subset, or nothing if there is no split, and what to tell the user.

    `given` has every image of the set, labelled or not, so that labelling moves none. The
    validation images are those whose names have the lowest hashes.
    """
    if not has_split(given.values()):
        if share is None:
            return {}, []
        given = dict.fromkeys(given)
    subsets = {name: subset or "train" for name, subset in given.items()}
    counts = Counter(given.values())
    if counts["val"]:
        notes = ["The set has a split already, which is kept."] * (share is not None)
        if counts[None]:
            notes.append(
                f"Images that are in no subset ({counts[None]:,}) count as training images."
            )
        return subsets, notes
    if share is not None:
        training = sorted((image for image in subsets if subsets[image] == "train"), key=_hash)
        count = min(max(round(share * len(training)), 1), len(training) - 1)
        subsets |= dict.fromkeys(training[:count], "val")
    return subsets, []


def _hash(name: str) -> bytes:
    return hashlib.sha256(os.fsencode(name)).digest()
