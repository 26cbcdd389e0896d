"""The one rule by which the program adds objects: it proposes, and replaces only its proposals."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count, product

from segapp._model.box import Box
from segapp._model.mask import Mask
from segapp._model.object import Object, Proposer
from segapp._model.reviewing import REWORK
from segapp._model.state import Rejection, State

# A proposal repeats an object if their IoU is this high, whatever their classes. It also does if
# this share of it lies in an object of its own class.
_SAME_IOU, _INSIDE = 0.5, 0.7
_CELL = 64


def propose(
    state: State,
    proposer: Proposer,
    objects: Iterable[Object],
    tracks: Collection[int] | None = None,
) -> State:
    """Put `objects` in place of this proposer's earlier proposals, or of those on some `tracks`.

    No other object changes. A proposal is left out if it repeats one of those, or one that a person
    has rejected. One that follows an earlier proposal keeps its number, its place in the list
    and a reviewer's flag.
    """
    olds = [
        obj for obj in state.objects.proposals(proposer) if tracks is None or obj.track in tracks
    ]
    old_numbers = {obj.number for obj in olds}
    others = (obj for obj in state.objects if obj.number not in old_numbers)
    decided = _Index([*(obj for obj in others if _has_place(obj)), *state.rejected])
    wanted = [obj for obj in objects if not decided.repeats(obj)]
    earlier = _predecessors(wanted, olds)
    taken = {*state.objects.table["number"].tolist(), 0}
    fresh = count(max([state.objects.next_number, *((obj.track or 0) + 1 for obj in wanted)]))
    proposals = []
    for place, obj in enumerate(wanted):
        old = earlier.get(place)
        # A track is easier to follow under one number in every frame.
        is_free = obj.track is not None and obj.track not in taken
        number = old.number if old else obj.track if obj.track and is_free else next(fresh)
        taken.add(number)
        new = replace(obj, number=number, proposer=proposer, hidden=bool(old and old.hidden))
        if old and old.attributes and old.attributes.get(REWORK):
            new = replace(new, attributes={**(new.attributes or {}), REWORK: True})
        proposals.append(old if old == new else new)
    gone = old_numbers - {obj.number for obj in proposals}
    # A model's proposals lie beneath the rest, so that they take no pixel of a person's object.
    beneath = [obj for obj in proposals if proposer == "model" and obj.number not in old_numbers]
    placed = state.objects.spliced({}, bottom=beneath)
    return replace(state, objects=placed.changed(proposals, gone))


def with_boxes_owed(state: State) -> State:
    """Have the imported boxes that nobody has confirmed outlined afresh, as under a new model."""
    again = []
    for obj in state.objects.proposals("import"):
        prompts = obj.owed.prompts if obj.owed else obj.prompts
        if prompts and prompts.box:
            bare = Object.of_box(obj.number, obj.class_id, prompts.box, state.shape)
            again.append(replace(obj, mask=bare.mask, owed=bare.owed, prompts=None))
    return replace(state, objects=state.objects.changed(again))


def _has_place(obj: Object) -> bool:
    """Whether its mask says where it is. That of a newly accepted object may be only its extent."""
    return not (obj.owed and obj.owed.is_new and not obj.is_proposed)


class _Index:
    """Finds objects or rejections by where they lie, or by their track."""

    def __init__(self, entries: Sequence[Object | Rejection]) -> None:
        self._entries = entries
        self._tracks = {entry.track for entry in entries} - {None}
        self._cells: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for place, entry in enumerate(entries):
            for cell in _cells(entry.mask.box) if entry.mask else ():
                self._cells[cell].append(place)

    def overlapping(self, mask: Mask) -> Iterator[tuple[int, int]]:
        """The place of each entry that shares pixels with `mask`, and how many."""
        if not self._cells:
            return
        for place in {place for cell in _cells(mask.box) for place in self._cells.get(cell, ())}:
            other = self._entries[place].mask
            assert other is not None
            if shared := mask.area if other == mask else mask.shared_with(other):
                yield place, shared

    def repeats(self, obj: Object) -> bool:
        """Whether a proposal is for something that one of the entries already stands for."""
        if obj.track in self._tracks:
            return True
        for place, shared in self.overlapping(obj.mask):
            entry = self._entries[place]
            assert entry.mask is not None
            if obj.track is not None and entry.track is not None:  # One passes behind the other.
                continue
            is_alike = shared >= _SAME_IOU * (obj.mask.area + entry.mask.area - shared)
            if entry.class_id in (obj.class_id, 0):
                if is_alike or shared >= _INSIDE * obj.mask.area:
                    return True
            elif is_alike and isinstance(entry, Object):
                return True
        return False


def _predecessors(news: Sequence[Object], olds: Sequence[Object]) -> dict[int, Object]:
    """For places in `news`, the old object on the same track, or else that overlaps most."""
    by_track = {obj.track: obj for obj in olds if obj.track is not None}
    found = {
        place: by_track.pop(obj.track) for place, obj in enumerate(news) if obj.track in by_track
    }
    untracked = [obj for obj in olds if obj.track is None]
    index, claimed = _Index(untracked), set()
    claims = [
        (shared, place, old)
        for place, obj in enumerate(news)
        for old, shared in index.overlapping(obj.mask)
    ]
    for _, place, old in sorted(claims, reverse=True):
        if place not in found and old not in claimed:
            found[place] = untracked[old]
            claimed.add(old)
    return found


def _cells(box: Box) -> Iterator[tuple[int, ...]]:
    spans = (range(low // _CELL, (high - 1) // _CELL + 1) for low, high in zip(*box, strict=True))
    return product(*spans)
