"""The clean-up after a solve: only pieces that a mark touches remain."""

import numpy as np
from scipy import ndimage

from segapp._segment.boxes import box_around, padded
from segapp._segment.energy import Mode
from segapp._segment.image.resample import Bools, Bytes, nearest
from segapp._segment.marks import Marks


def clean_up(mode: Mode, marks: Marks, anchors: Bools | None, labels: Bytes) -> Bytes:
    """Remove the pieces that the mode's rules do not allow.

    `labels` itself if there is nothing to change.
    """
    if mode.connected:
        held = marks.painted() != 0
        if anchors is not None:
            held |= nearest(anchors, marks.shape)
        kept = labels.copy()
        labels = kept if keep_touched(kept, held, marks.excluded, marks.has_background) else labels
    if mode.local and marks.previous is not None:
        labels = _marked_changes(mode, marks, labels)
    return labels


def _marked_changes(mode: Mode, marks: Marks, labels: Bytes) -> Bytes:
    """Take back each piece of change that holds no new or erased mark."""
    stray = labels != marks.mask
    if (box := box_around(stray)) is None:
        return labels
    changed, reach = stray[box.slices], marks.reach[box.slices]
    kinds = np.zeros(box.shape, np.uint16)
    if mode.pieces != "changed":
        kinds += labels[box.slices]
    if mode.pieces == "swapped":
        kinds += np.uint16(256) * marks.mask[box.slices]
    for kind in np.unique(kinds[changed & reach]):
        changed &= ~touched_pieces(changed & (kinds == kind), reach)
    return np.where(stray, marks.mask, labels) if changed.any() else labels


def touched_pieces(mask: Bools, anchors: Bools) -> Bools:
    """The pieces of a mask that hold an anchor. Pieces are joined at corners too."""
    kept = np.zeros(mask.shape, bool)
    if box := box_around(mask):
        extent = box.slices
        pieces, count = ndimage.label(mask[extent], np.ones((3,) * mask.ndim))
        touched = np.zeros(count + 1, bool)
        touched[pieces[anchors[extent]]] = True
        touched[0] = False
        kept[extent] = mask[extent] if touched[1:].all() else touched[pieces]
    return kept


def keep_touched(labels: Bytes, anchors: Bools, walls: Bools | None, background: bool) -> bool:
    """Give each piece that holds no anchor to its main neighbour, in place; say if any did.

    A `background`, plane 0, needs no anchor.
    """
    stray = np.zeros(labels.shape, bool)
    for plane, extent in enumerate(ndimage.find_objects(labels + np.uint8(1))):
        if extent is not None and (plane or not background):
            own = labels[extent] == plane
            if walls is not None:
                own &= ~walls[extent]
            stray[extent] |= own & ~touched_pieces(own, anchors[extent])
    if (box := box_around(stray)) is None:
        return False
    if background and labels.max() == 1:
        labels[stray] = 0
        return True
    extent = padded(box, 1, labels.shape).slices
    labels, stray = labels[extent], stray[extent]
    kept = ~stray if walls is None else ~stray & ~walls[extent]
    around = np.ones((3,) * labels.ndim, bool)
    pieces, _ = ndimage.label(stray, around)
    for number, tight in enumerate(ndimage.find_objects(pieces), start=1):
        near = tuple(slice(max(span.start - 1, 0), span.stop + 1) for span in tight)
        piece = pieces[near] == number
        contacts = labels[near][ndimage.binary_dilation(piece, around) & kept[near]]
        if contacts.size or background:
            labels[near][piece] = np.bincount(contacts, minlength=1).argmax()
    return True
