"""Pairs annotations with the frames of a clip by number, where no name can do it."""

import re
from collections import defaultdict
from collections.abc import Sequence

from segapp._base.errors import SegappError
from segapp._io.folder import MASK_ENDING, stem_of
from segapp._io.importing.catalogue import Entry, Request
from segapp._io.names import frame_name
from segapp._io.wording import counted, some

_NUMBER = re.compile(r"(\d{1,9})\D*$")
_FRAME = re.compile(r"(?:^|/|frame_?)\d+(?:\.\w+)?$", re.I)


def match_frames(
    entries: Sequence[Entry], request: Request, notes: list[str], first: int | None
) -> dict[str, Entry] | None:
    """Each frame's entry, or None if names are to decide.

    A video's frames have no names of their own, so the number in an entry's name counts. A folder's
    have, and only entries that give a frame's number alone go by number. Entries count from
    `first`, or else from 0 if one of them is 0, and otherwise from 1.
    """
    if not request.pages and any(entry.frame is None for entry in entries):
        return None
    if not request.whole_set and entries[0].frame is None:  # One page of a file was asked for.
        is_named = any(request.has_image(stem_of(entry.name)) for entry in entries)
        if is_named or not all(_FRAME.search(entry.name) for entry in entries):
            return None
    numbers = {
        entry: frame_number(entry.name) if entry.frame is None else entry.frame for entry in entries
    }
    if None in numbers.values():
        return None
    numbers = {entry: numbers[entry] for entry in _of_this_clip(entries, request)}
    frames = {page - 1: name for name, page in request.pages.items()}
    if not frames:
        if any(request.has_image(stem_of(entry.name)) for entry in entries) and first is None:
            return None
        frames = dict(enumerate(request.names))
        named = {frame_number(name): name for name in request.names}
        if first is None and len(named) == len(frames) and {*numbers.values()} <= named.keys():
            return {named[number]: entry for entry, number in numbers.items()}
    if first is None:
        first = 0 if 0 in numbers.values() else 1
        is_own = all(
            stem_of(entry.name) == stem_of(frame_name(numbers[entry] or 0)) for entry in numbers
        )
        if first and 1 not in numbers.values() and (entries[0].frame is not None or not is_own):
            notes.append(
                f"{entries[0].file.name} does not show whether it counts frames from 0 or from 1; "
                "1 is taken. If the objects are a frame early, add an entry for frame 0."
            )
    found: dict[str, Entry] = {}
    beyond = 0
    for entry, number in numbers.items():
        if number is not None and (name := frames.get(number - first)):
            found.setdefault(name, entry)
        else:
            beyond += 1
    if beyond and request.whole_set:
        notes.append(f"Left out, as the clip ends before them: {counted(beyond, 'frame')}.")
    return found


def frame_number(name: str) -> int | None:
    """The last number in a file's name."""
    found = _NUMBER.search(MASK_ENDING.sub("", stem_of(name.replace("\\", "/").rpartition("/")[2])))
    return int(found[1]) if found else None


def _of_this_clip(entries: Sequence[Entry], request: Request) -> Sequence[Entry]:
    """Where the entries are of several clips, each in a folder: those named for this one."""
    clips = defaultdict(list)
    for entry in entries:
        clips[entry.name.replace("\\", "/").rpartition("/")[0]].append(entry)
    if len(clips) == 1:
        return entries
    name = request.clip.stem if request.clip else request.folder.name
    own = {name} if request.clip else {name, request.folder.parent.name}
    if named := [clip for clip in clips if own & {*map(stem_of, clip.split("/"))}]:
        return clips[named[0]] if len(named) == 1 else entries
    if len({(entry.frame, frame_number(entry.name)) for entry in entries}) == len(entries):
        return entries  # One clip, whose frames are split into subsets.
    raise SegappError(
        f"{entries[0].file.name} has the frames of several clips ({some(clips)}), and none is "
        f"named {name}; give the clip the name that it has there."
    )
