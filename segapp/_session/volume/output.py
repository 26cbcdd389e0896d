"""A volume's document as arrays of voxels, and back."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from segapp._base.errors import SegappError
from segapp._io.image import SourceImage
from segapp._io.volumes.labels import LabelVolume, VolumeObject, connected_objects
from segapp._io.volumes.volume import StackImage
from segapp._model.geometry import Geometry
from segapp._session.document import edits
from segapp._session.document.labels import BACKGROUND_MARK
from segapp._session.document.objects import Object
from segapp._session.document.opening import open_objects
from segapp._session.document.patch import Patch
from segapp._session.document.snapshot import Snapshot
from segapp._session.document.state import State
from segapp._session.volume.section import folded, unfolded

# In a project's extras: the spacing that the user has typed.
SPACING = "spacing"


def sides_of(snapshot: Snapshot) -> tuple[int, int, int]:
    assert snapshot.source.stack is not None
    depth = snapshot.source.stack.depth
    return depth, snapshot.shape[0] // depth, snapshot.shape[1]


def geometry_of(snapshot: Snapshot) -> Geometry:
    assert snapshot.source.stack is not None
    typed = snapshot.extras.get(SPACING)
    return snapshot.source.stack.geometry.overruled(Geometry.of(typed) if typed else None)


def volume_of(snapshot: Snapshot) -> SourceImage:
    image = snapshot.read_image()
    assert isinstance(image, StackImage)
    return replace(image.volume, geometry=geometry_of(snapshot))


def label_volume(snapshot: Snapshot) -> LabelVolume:
    """What is on screen, on every slice."""
    state, sides = snapshot.state, sides_of(snapshot)
    void = state.ignore.to_array(bool).reshape(sides) if state.ignore else None
    ids = snapshot.marks(state.open_mask).reshape(sides)
    objects = list(_objects(state, ids, void)) if state.objects else []
    for it in objects:
        ids[it.box][it.voxels] = it.class_id
    if void is not None:
        ids[void] = 0
    notes = [snapshot.caveat] if snapshot.caveat else []
    if hidden := int(state.objects.table["hidden"].sum()):
        notes.append(f"Hidden objects count too, and {snapshot.image_path.name} has {hidden:,}.")
    return LabelVolume(ids, snapshot.classes, geometry_of(snapshot), objects, void, None, (*notes,))


def imported_volume(labels: LabelVolume) -> State:
    """A state whose objects are those of a file, under the file's class ids."""
    if max((it.id for it in labels.classes), default=0) >= BACKGROUND_MARK:
        raise SegappError(f"The mask has ids above {BACKGROUND_MARK - 1:,}; renumber its classes.")
    depth, height, width = labels.ids.shape
    state = State.blank((depth * height, width))
    if labels.void is not None:
        state = replace(
            state, ignore=state.ignore.with_array(labels.void.view("u1").reshape(-1, width))
        )
    patches = ((it, Patch.of(*folded(it.voxels, it.box, height))) for it in labels.instances())
    return edits.put(
        state, (Object(it.number, it.class_id, patch) for it, patch in patches if patch)
    )


def _objects(state: State, open_ids: np.ndarray, void: np.ndarray | None) -> Iterator[VolumeObject]:
    """Those of the list, and then each piece of the open mask that corrects none of them."""
    listed, rest = {it.number: it for it in state.objects}, open_ids.copy()
    if reopened := {it.number for it in state.objects.having("open")}:
        opened, gone = open_objects(state, whole=True)
        listed |= {it.number: it for it in opened if it.number in reopened}
        listed = {number: it for number, it in listed.items() if number not in gone}
    for it in listed.values():
        box, voxels = unfolded(it.patch, rest.shape[1])
        if it.number in reopened:
            rest[box][voxels] = 0
        if (voxels := voxels if void is None else voxels & ~void[box]).any():
            yield VolumeObject(it.number, it.class_id, box, voxels)
    yield from connected_objects(rest if void is None else rest * ~void, state.objects.next_number)
