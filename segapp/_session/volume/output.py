"""A volume's document as arrays of voxels, and back."""

from dataclasses import replace

from segapp._base.errors import SegappError
from segapp._io.volumes.labels import LabelVolume, VolumeObject
from segapp._model import edits
from segapp._model.box import Box
from segapp._model.labels import BACKGROUND_MARK
from segapp._model.mask import Mask
from segapp._model.object import Object
from segapp._model.state import State
from segapp._session.snapshot import Snapshot


def label_volume(snapshot: Snapshot) -> LabelVolume:
    """What is on screen, on every slice."""
    state = snapshot.state
    void = state.ignore.to_array(bool) if state.ignore else None
    ids = snapshot.marks(state.open_mask)
    objects = [
        VolumeObject(obj.number, obj.class_id, obj.box.slices, obj.mask.pixels())
        for obj in (snapshot.shown_objects(void) if state.objects else ())
    ]
    for obj in objects:
        ids[obj.box][obj.voxels] = obj.class_id
    if void is not None:
        ids[void] = 0
    notes = (*snapshot.output_notes,)
    return LabelVolume(ids, snapshot.classes, snapshot.geometry, objects, void, None, notes)


def imported_volume(labels: LabelVolume) -> State:
    """A state whose objects are those of a file, under the file's class ids."""
    if max((entry.id for entry in labels.classes), default=0) >= BACKGROUND_MARK:
        raise SegappError(f"The mask has ids above {BACKGROUND_MARK - 1:,}; renumber its classes.")
    state = State.blank(labels.ids.shape)
    if labels.void is not None:
        state = replace(state, ignore=state.ignore.with_array(labels.void.view("u1")))
    masks = ((obj, Mask.of(obj.voxels, Box.of_slices(obj.box).start)) for obj in labels.instances())
    return edits.put(state, (Object(obj.number, obj.class_id, mask) for obj, mask in masks if mask))
