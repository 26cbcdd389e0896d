"""Decides which instance each new stroke is about, and asks the model about those alone."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from segapp._networks.sam.model import MASK_SIDE
from segapp._segment.image.resample import Bools, Bytes, Rect, nearest
from segapp._segment.marks import Marks
from segapp._segment.terms.sam.instances import Instance, apart, of_mask, revised
from segapp._segment.terms.sam.predictions import Encoded
from segapp._segment.terms.sam.strokes import Stroke, strokes_of

# In logits' cells from its label: a stroke that starts no new instance, and the most that counts.
_SHALLOW, _DEEPEST = 3, 12


def corrected(
    image: Encoded, marks: Marks, instances: list[Instance]
) -> tuple[list[Instance], list[Instance], list[Instance]]:
    """The instances that stay, and the others as they were and as they are."""
    previous = on_grid(image, marks)
    instances, before, moved = list(instances), list(instances), set()
    everything = strokes_of(marks, image.rect)
    for stroke in strokes_of(marks, image.rect, only_new=True):
        columns, rows = stroke.points.astype(int).T
        held = marks.mask[rows, columns]
        if wrong := (held != stroke.plane).any():
            depth = _depth(marks.mask, stroke, _DEEPEST * image.cell)
            stroke = replace(stroke, depth=depth, is_shallow=depth <= _SHALLOW * image.cell)
        for i, instance in enumerate(instances):
            if instance.plane != stroke.plane:
                instances[i] = replace(instance, strokes=[*instance.strokes, stroke])
        for plane in set(held.tolist()) - {stroke.plane}:
            moved |= _under(image, instances, plane, stroke)
        if stroke.plane == 0 and marks.has_background:
            continue
        own = [i for i, instance in enumerate(instances) if instance.plane == stroke.plane]
        taken = np.any([previous == stroke.plane, *(instances[i].mask for i in own)], axis=0)
        if not own or (wrong and not stroke.is_shallow and marks.box is None):
            others = [s for s in everything if s.plane != stroke.plane]
            if new := apart(image, stroke, others, taken & bool(own)):
                instances.append(new)
                continue
        i = min(own, key=lambda i: _distance(image, instances[i], stroke))
        instances[i] = replace(instances[i], strokes=[*instances[i].strokes, stroke])
        moved |= {i} if wrong else set()
    kept = [instance for i, instance in enumerate(instances[: len(before)]) if i not in moved]
    after = [revised(image, instances[i]) for i in sorted(moved)]
    after += [t for i, t in enumerate(instances) if i >= len(before) and i not in moved]
    return kept, [instance for i, instance in enumerate(before) if i in moved], after


def instances_in_mask(image: Encoded, marks: Marks) -> list[Instance]:
    """Of each label, the pieces nearest to new strokes, and then the rest as one instance."""
    previous, instances = on_grid(image, marks), []
    new = strokes_of(marks, image.rect, only_new=True)
    old = strokes_of(marks.with_strokes(marks.strokes * ~marks.reach), image.rect)
    for plane in range(marks.has_background, marks.count):
        if not (mask := previous == plane).any():
            continue
        pieces = ndimage.label(mask, np.ones((3, 3)))[0]
        closest = pieces[*ndimage.distance_transform_edt(~mask, None, False, True)]
        near = np.isin(pieces, [n for s in new for n in closest[image.cells(s.points)]])
        for part in filter(np.any, (near, mask & ~near)):
            strokes = [s for s in old if s.plane != plane or part[image.cells(s.points)].any()]
            instances.append(of_mask(plane, part, strokes))
    return instances


def on_grid(image: Encoded, marks: Marks) -> Bytes:
    return nearest(marks.mask[image.rect.slices], (MASK_SIDE, MASK_SIDE))


def _under(image: Encoded, instances: list[Instance], plane: int, stroke: Stroke) -> set[int]:
    """A label's instances that a stroke lies on, or else the nearest."""
    own = [i for i, instance in enumerate(instances) if instance.plane == plane]
    covered = {i for i in own if instances[i].covers(image, stroke)}
    return covered or set(sorted(own, key=lambda i: _distance(image, instances[i], stroke))[:1])


def _distance(image: Encoded, instance: Instance, stroke: Stroke) -> float:
    cells = np.argwhere(instance.mask)[::4]
    middle = np.mean(image.cells(stroke.points), axis=1)
    return float(np.hypot(*(cells - middle).T).min(initial=2 * MASK_SIDE))


def _depth(labels: Bytes, stroke: Stroke, most: float) -> float:
    """How far the stroke reaches from where its label is, in pixels, up to `most`."""
    pixels = stroke.points.astype(int)
    near = Rect(*pixels.min(axis=0), *pixels.max(axis=0) + 1).grown(most, labels.shape)
    step = max(1, max(near.shape) // 128)
    away: Bools = labels[near.slices][::step, ::step] != stroke.plane
    if away.all():
        return most
    columns, rows = ((pixels - near[:2]) // step).T
    return float(np.clip(step * ndimage.distance_transform_edt(away)[rows, columns].max(), 1, most))
