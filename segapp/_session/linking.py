"""Links the objects that a set's frames hold into tracks."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from segapp._base.cancel import Cancelled
from segapp._io.wording import counted
from segapp._model.object import Object
from segapp._model.state import State
from segapp._model.tracks import with_links
from segapp._session.dataset import Dataset
from segapp._session.storage.loading import Unsaved
from segapp._session.timeline import sequences


@dataclass
class Linking:
    """The change to each frame that gives its objects their tracks, and how many there are."""

    next_track: int
    changes: dict[str, Callable[[State], State]] = field(default_factory=dict)
    objects: int = 0
    tracks: int = 0
    divisions: int = 0

    @property
    def summary(self) -> str:
        return (
            f"Linked {counted(self.objects, 'object')} into {counted(self.tracks, 'track')}, "
            f"with {counted(self.divisions, 'division')}."
        )


def link_frames(
    dataset: Dataset, unsaved: Unsaved, progress: Callable[[int, int], object]
) -> Linking:
    """Link the objects that have no track yet, in each subfolder or scene by itself. Slow.

    Raises `Cancelled` if `progress` returns True.
    """
    from segapp._segment.propagation.linking import linked

    found: dict[str, list[Object]] = {}
    linking, spacing = Linking(dataset.index.next_track), None
    for done, name in enumerate(dataset.names):
        if progress(done, len(dataset.names)) is True:
            raise Cancelled
        snapshot = dataset.snapshot(name, unsaved)
        objects = list(snapshot.state.objects) if snapshot else []
        found[name] = [obj for obj in objects if obj.track is None and not obj.crowd]
        linking.next_track = max([linking.next_track, *((obj.track or 0) + 1 for obj in objects)])
        if snapshot and len(snapshot.shape) == 3:
            spacing = snapshot.geometry.spacing
    for names in sequences(dataset):
        frames = [[(obj.mask, obj.class_id) for obj in found[name]] for name in names]
        links, offset = linked(frames, spacing), linking.next_track - 1
        for name, own in zip(names, links, strict=True):
            ids = [(track + offset, parent and parent + offset) for track, parent in own]
            if by_number := dict(zip((obj.number for obj in found[name]), ids, strict=True)):
                linking.changes[name] = partial(with_links, links=by_number)
        every = [link for own in links for link in own]
        tracks = len({link.track for link in every})
        linking.objects += len(every)
        linking.tracks += tracks
        linking.next_track += tracks
        linking.divisions += len({link.parent for link in every} - {None})
    return linking
