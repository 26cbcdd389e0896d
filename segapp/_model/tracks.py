"""What a person can do to a track within one frame, each as a function from state to state."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from segapp._model import edits
from segapp._model.object import Object
from segapp._model.state import Rejection, State

# The attribute of an object that names the track which divided to begin its own.
PARENT = "parent"


def on_tracks(state: State, tracks: Collection[int | None]) -> list[Object]:
    return [obj for obj in state.objects if obj.track in tracks]


def with_class(state: State, tracks: Collection[int], class_id: int) -> State:
    """Give these tracks' objects a class. A proposal stays one, since nobody has seen its mask."""
    state = _closed(state, tracks)
    changed = (obj.reclassed(class_id) for obj in on_tracks(state, tracks))
    return replace(state, objects=state.objects.changed(changed))


def with_classes(state: State, classes: Mapping[int, int]) -> State:
    """Give each of some tracks its own class."""
    for track, class_id in classes.items():
        state = with_class(state, [track], class_id)
    return state


def reclassed(
    state: State, tracks: Collection[int], others: Collection[int], class_id: int
) -> State:
    """`edits.reclassed` for these tracks' objects and some `others`, in the frame that is shown."""
    numbers = [*(obj.number for obj in on_tracks(state, tracks)), *others]
    return edits.reclassed(state, numbers, class_id)


def renamed(state: State, old: int, new: int) -> State:
    """Move a track's objects, rejections and daughters to another id."""
    changed = []
    for obj in state.objects:
        if obj.track == old:
            changed.append(replace(obj, track=new))
        elif obj.attributes and obj.attributes.get(PARENT) == old:
            changed.append(with_parent(obj, new))
    rejected = (replace(one, track=new) if one.track == old else one for one in state.rejected)
    state = replace(state, objects=state.objects.changed(changed), rejected=tuple(rejected))
    return _numbered_as_track(state, old, new)


def joined(
    state: State, tracks: Collection[int], into: int, class_id: int, parent: int | None
) -> State:
    """Make several tracks one. Of its objects in this frame, a person's count before proposals."""
    state = _closed(state, tracks)
    for track in set(tracks) - {into}:
        state = renamed(state, track, into)
    if len(objects := on_tracks(state, [into])) > 1:
        made = [obj for obj in objects if not obj.is_proposed]
        kept = [obj.number for obj in made or [max(objects, key=lambda obj: obj.score or 0)]]
        gone = (obj.number for obj in objects if obj.number not in kept)
        state = replace(state, objects=state.objects.changed((), gone))
        state = edits.merged(state, kept) if len(kept) > 1 else state
    changed = (with_parent(obj, parent) for obj in on_tracks(state, [into]))
    # Where one of them was ended, the other now goes on.
    rejected = tuple(one for one in state.rejected if one.track != into)
    state = replace(state, objects=state.objects.changed(changed), rejected=rejected)
    return with_class(state, [into], class_id)


def branched(state: State, news: Mapping[int, int]) -> State:
    """Give the objects of some tracks to new ones, which have no parent."""
    for old, new in news.items():
        state = renamed(state, old, new)
    changed = (with_parent(obj, None) for obj in on_tracks(state, news.values()))
    return replace(state, objects=state.objects.changed(changed))


def removed(state: State, tracks: Collection[int]) -> State:
    """Take these tracks' objects away. Unlike deleting a proposal, that rejects nothing."""
    state = _closed(state, tracks)
    gone = (obj.number for obj in on_tracks(state, tracks))
    return replace(state, objects=state.objects.changed((), gone))


def restored(state: State, objects: Collection[Object]) -> State:
    """Put back objects that `removed` took away."""
    return replace(state, objects=state.objects.changed(objects))


def barred(state: State, classes: Mapping[int, int]) -> State:
    """Keep carries of these tracks, each with its class, from coming to this frame or past it."""
    new = (Rejection(class_id, None, track) for track, class_id in classes.items())
    return replace(state, rejected=(*state.rejected, *new))


def redrawn(state: State, number: int, track: int, class_id: int, parent: int | None) -> State:
    """Make a new object a track's in this frame."""
    state = joined(with_links(state, {number: (track, parent)}), [track], track, class_id, parent)
    return _numbered_as_track(state, number, track)


def with_links(state: State, links: Mapping[int, tuple[int, int | None]]) -> State:
    """Give objects, by number, their track and its parent.

    A model's proposal becomes the track's, or the model's next run would replace it with no link.
    """
    changed = []
    for obj in state.objects.numbered(links):
        track, parent = links[obj.number]
        proposer = "track" if obj.proposer == "model" else obj.proposer
        changed.append(with_parent(replace(obj, track=track, proposer=proposer), parent))
    return replace(state, objects=state.objects.changed(changed))


def with_parent(obj: Object, parent: int | None) -> Object:
    attributes = {key: value for key, value in (obj.attributes or {}).items() if key != PARENT}
    if parent is not None:
        attributes[PARENT] = parent
    return replace(obj, attributes=attributes or None)


def _closed(state: State, tracks: Collection[int]) -> State:
    """Accept what is open, if it is on one of these tracks."""
    return edits.closed_if_among(state, [obj.number for obj in on_tracks(state, tracks)])


def _numbered_as_track(state: State, old: int, new: int) -> State:
    """Renumber the object `old` as its track `new`, if it is on that and the number is free."""
    objects = state.objects
    if old not in objects or new in objects or objects[old].track != new:
        return state
    return replace(state, objects=objects.spliced({old: [replace(objects[old], number=new)]}))
