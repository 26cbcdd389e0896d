"""Pairs annotations with their images, by as much of their paths as agrees."""

import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

from segapp._io.folder import (
    IMAGE_FOLDERS,
    MASK_ENDING,
    MASK_FOLDERS,
    VOC_FOLDERS,
    stem_of,
    suffix_of,
)
from segapp._io.image import IMAGE_SUFFIXES
from segapp._io.importing.catalogue import Entry, Request, spellings
from segapp._io.importing.frames import match_frames
from segapp._io.split import subset_in, subset_named
from segapp._io.wording import some

Folders = tuple[str, ...]
_SAY_NOTHING = IMAGE_FOLDERS | MASK_FOLDERS | VOC_FOLDERS | {"", ".", ".."}
_SAME_PLACE = 1000


def match(
    entries: Sequence[Entry], request: Request, notes: list[str], first_frame: int | None = None
) -> dict[str, Entry]:
    """Each image's entry. Of equally good ones, the first is taken.

    `first_frame` is the number from which the format counts a video's frames, if that is known.
    """
    if not entries:
        return {}
    if (frames := match_frames(entries, request, notes, first_frame)) is not None:
        return frames
    images = _Images(request)
    if request.alone and len(entries) == 1 and not request.whole_set:  # Named for this very image.
        (name,), stated = request.names, entries[0].name
        if suffix_of(stated) in IMAGE_SUFFIXES and not images.best(stated)[0]:
            notes.append(f"{entries[0].file.name} was made for {stated}, and is used for {name}.")
        return {name: entries[0]}
    found = {entry: images.best(entry.name) for entry in entries}
    # If folders agree for some, then cam2/a.png is not for cam1/a.jpg. If for none, they moved.
    strict = any(agrees and _folders(entry.name) for entry, (_, _, agrees) in found.items())
    claims = defaultdict(list)
    strays, unclear, moved = [], [], []
    for entry, (names, rank, agrees) in found.items():
        if not names or (strict and not agrees) or (request.beside and rank[0] != _SAME_PLACE):
            strays.append(entry.name)
        elif len({name.rpartition("/")[0] for name in names}) > 1:
            unclear.append(entry.name)
        else:
            moved += [f"{entry.name} to {name}" for name in names if not agrees and _folders(name)]
            for name in names:
                claims[name].append(((*rank, -len(names)), entry))
    chosen, rivals = {}, []
    for name, claimed in claims.items():
        best = max(rank for rank, _ in claimed)
        first, *equals = (entry for rank, entry in claimed if rank == best)
        chosen[name] = first
        elsewhere = (entry for entry in equals if _folders(entry.name) != _folders(first.name))
        if other := next(elsewhere, None):
            both = f"{first.name} and {other.name} both fit {name}"
            chosen[name] = Entry.failing(name, first.file, f"{both}; use one subfolder alone.")
        elif equals:
            rivals.append(f"{name} from {first.file.name}")
    if strays and request.whole_set and not request.beside:
        notes.append(f"Left out, as no image here goes with them: annotations for {some(strays)}.")
    if unclear:
        notes.append(
            f"Left out, as images in several subfolders fit them: annotations for {some(unclear)}."
        )
    if moved:
        notes.append(f"Matched by file name, though the folders differ: {some(moved)}.")
    if rivals:
        notes.append(f"Where several files fit an image, one was taken: {some(rivals)}.")
    return chosen


class _Images:
    """The images of a request, indexed by what their annotations may be called."""

    def __init__(self, request: Request) -> None:
        self._above = _folders(f"{request.folder.absolute().as_posix()}/")
        self._named: dict[str, list[str]] = defaultdict(list)
        self._tails: dict[str, dict[Folders, list[str]]] = {}
        for name in request.names:
            for key in set(map(_folded, spellings(name))):
                self._named[key].append(name)

    def best(self, path: str) -> tuple[list[str], tuple[int, int], bool]:
        """The images that fit `path` best, how well, and whether all of its folders agree."""
        folders, base = _folders(path), path.replace("\\", "/").rpartition("/")[2]
        plain = stem_of(base) if suffix_of(base) in IMAGE_SUFFIXES else MASK_ENDING.sub("", base)
        for place, word in enumerate((base, plain)):
            if (key := _folded(word)) not in self._named:
                continue
            tails = self._tails.get(key) or self._index(key)
            depth = next(n for n in range(len(folders), -1, -1) if _tail(folders, n) in tails)
            names = tails.get(("/", *folders))
            rank = (_SAME_PLACE if names else depth, -place)
            names = names or tails[_tail(folders, depth)]
            names = [name for name in names if word in spellings(name)] or names
            subset = subset_in(folders)
            if subset and depth < len(folders):
                names = [name for name in names if self._subset_of(name) in (None, subset)]
            return (
                names,
                rank,
                depth == len(folders)
                or depth >= max([1, *(len(_folders(name)) for name in names)]),
            )
        return [], (0, 0), False

    def _subset_of(self, name: str) -> str | None:
        """The part of a split that an image is in, by its folders.

        The folder that was opened may itself be `val`.
        """
        return subset_in((*_folders(name), *self._above[-1:]))

    def _index(self, key: str) -> dict[Folders, list[str]]:
        tails = defaultdict(list)
        for name in self._named[key]:
            folders = _folders(name)
            tails["/", *folders].append(name)
            for depth in range(len(self._above + folders) + 1):
                tails[_tail(self._above + folders, depth)].append(name)
        if len(self._named[key]) > 8:
            self._tails[key] = tails
        return tails


def _tail(folders: Folders, depth: int) -> Folders:
    return folders[len(folders) - depth :]


def _folders(path: str) -> Folders:
    return telling_folders(path.replace("\\", "/").rpartition("/")[0])


@lru_cache(4096)
def telling_folders(path: str) -> Folders:
    """The folders that tell images apart: `train` does, while `images` and `labels` do not."""
    return tuple(
        subset_named(part) or part for part in _folded(path).split("/") if part not in _SAY_NOTHING
    )


def _folded(text: str) -> str:
    return unicodedata.normalize("NFC", text).casefold()
