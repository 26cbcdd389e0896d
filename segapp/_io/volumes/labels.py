"""Seeds and masks of a volume, in and out."""

import io
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._base.limits import check_voxels
from segapp._io.annotation import LabelClass, classes_for, compact
from segapp._io.atomic import write_bytes
from segapp._io.class_list import ClassList
from segapp._io.classes import join_classes
from segapp._io.encode import label_tiff
from segapp._io.export.writer import with_void
from segapp._io.image import SourceImage
from segapp._io.importing.legend import void_among
from segapp._io.note import Note, note_record, parse_note
from segapp._io.reading import open_input
from segapp._io.volumes.reading import NIFTI_SUFFIXES, read_stack, third_axis
from segapp._io.volumes.volume import Axis
from segapp._io.wording import counted
from segapp._model.geometry import Geometry
from segapp._model.palette import VOID
from segapp._model.regions import present_ids

# The first suffix of each format is the usual one.
FORMATS = {"tiff": (".tif", ".tiff"), "nifti": NIFTI_SUFFIXES[::-1], "npy": (".npy",)}


@dataclass(frozen=True, eq=False)
class VolumeObject:
    """One object: its `voxels` within its tight `box`."""

    number: int
    class_id: int
    box: tuple[slice, ...]
    voxels: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class LabelVolume:
    """(D, H, W) class `ids`, with 0 as unmarked or background.

    `objects`, from the bottom up, may overlap. Without them, each connected region is an object.
    `void` voxels are not scored.
    """

    ids: NDArray[np.integer]
    classes: Sequence[LabelClass] = ()
    geometry: Geometry = field(default_factory=Geometry)
    objects: Sequence[VolumeObject] = ()
    void: NDArray[np.bool_] | None = None
    background: int | None = None
    notes: tuple[str, ...] = ()

    def instances(self) -> Sequence[VolumeObject]:
        return self.objects or connected_objects(self.ids)


def connected_objects(ids: NDArray[np.integer], first: int = 1) -> list[VolumeObject]:
    """Voxels that share a face, an edge or a corner are connected."""
    from scipy.ndimage import find_objects
    from skimage.measure import label

    if not (around := find_objects((ids != 0).view(np.uint8))):
        return []
    objects, corner = [], [span.start for span in around[0]]
    pieces = label(ids[around[0]], connectivity=3)
    for place, within in enumerate(find_objects(pieces)):
        voxels = pieces[within] == place + 1
        box = tuple(
            slice(it.start + at, it.stop + at) for it, at in zip(within, corner, strict=True)
        )
        objects.append(VolumeObject(first + place, int(ids[box][voxels][0]), box, voxels))
    return objects


def is_label_volume(path: Path) -> bool:
    """Whether the file has several slices."""
    with suppress(SegappError):  # Its reader will say what is wrong.
        if path.suffix.lower() == ".npy":
            return _mapped(path).squeeze().ndim == 3
        return third_axis(path) is not None
    return False


def read_label_volume(
    path: Path,
    on: SourceImage | None = None,
    axis: Axis | None = None,
    mask_of: Collection[int] | None = None,
) -> LabelVolume:
    """With `on`, it must have that volume's shape, and takes its geometry.

    With `mask_of`, the ids that are known as classes, it is a mask and may have void.
    """
    if path.suffix.lower() == ".npy":
        mapped = _mapped(path)
        if mapped.ndim != 3:
            raise SegappError(f"{path} is not a (D, H, W) array; save one id for each voxel.")
        check_voxels(*mapped.shape)
        found = SourceImage(np.array(mapped), is_volume=True)
    else:
        found = read_stack(path, "depth" if on else axis, ids=True, on=on)
    values, void, notes = found.voxels, None, found.notes
    note = parse_note(found._note)
    if not note and mask_of is not None and (value := _void_value(values, mask_of)):
        void = values == value
        values, notes = np.where(void, 0, values), (*notes, f"{path.name}: {value:,} is void.")
    ids = _whole_numbers(path, values)
    if on and ids.shape != on.voxels.shape[:3]:
        raise SegappError(
            f"{path} is {sides(ids.shape)} voxels and the volume is {sides(on.voxels.shape)}; "
            "make it the volume's size."
        )
    note = note or Note()
    objects: list[VolumeObject] = []
    if note.void:
        void = ids == note.void
        ids = np.where(void, 0, ids)
    if note.objects is not None:
        objects, ids = _numbered(ids, {number: it[0] for number, it in note.objects.items()})
    classes = [it for it in classes_for(ids, note.names, note.colours) if it.id != note.background]
    geometry = on.geometry if on and on.spacing else found.geometry
    return LabelVolume(ids, classes, geometry, objects, void, note.background, notes)


def _void_value(values: NDArray, known: Collection[int]) -> int | None:
    """As in the mask of an image: a negative value, or the top of the range."""
    if values.ndim != 3 or values.dtype.kind not in "iuf" or not values.size:
        return None
    if -(2**32) < (low := values.min()) < 0:
        return int(low)
    if values.max() not in {VOID, 65535} - {*known}:
        return None
    return void_among(np.unique(values[values > 0]).tolist())


def _numbered(
    numbers: NDArray[np.integer], classes: Mapping[int, int]
) -> tuple[list[VolumeObject], NDArray[np.integer]]:
    """The objects of a stack of object numbers, and its class ids."""
    from scipy.ndimage import find_objects

    present = [0, *present_ids(numbers)]
    places = compact(np.searchsorted(present, numbers))
    table = compact(np.array([number and classes.get(number, 1) for number in present]))
    objects = [
        VolumeObject(present[place], int(table[place]), box, places[box] == place)
        for place, box in enumerate(find_objects(places), start=1)
    ]
    return objects, table[places]


def under_list(labels: LabelVolume, listed: ClassList) -> LabelVolume:
    """With the list's classes: named ones are matched by name, and the others by id."""
    present = [0, *present_ids(labels.ids)]
    used = {*present, *(it.class_id for it in labels.objects)}
    own = [it for it in labels.classes if it.id in used]
    joined = join_classes(listed.classes, own, largest=2**32)
    table = compact(np.array([joined.ids.get(it, it) for it in present]))
    ids = np.empty(labels.ids.shape, table.dtype)
    for place, plane in enumerate(labels.ids):  # Indices for all voxels would take 8 bytes each.
        ids[place] = table[np.searchsorted(present, plane)]
    return replace(
        labels,
        ids=ids,
        classes=sorted(joined.classes, key=lambda it: it.id),
        objects=[replace(it, class_id=joined.ids[it.class_id]) for it in labels.objects],
        notes=(*listed.notes, *joined.notes),
    )


def format_of(path: Path) -> str | None:
    name = path.name.lower()
    return next((kind for kind, suffixes in FORMATS.items() if name.endswith(suffixes)), None)


def write_label_volume(path: Path, labels: LabelVolume, kind: str | None = None) -> list[str]:
    """Class ids, as `kind`, or as the name's suffix says, or as a TIFF. Says what was lost."""
    ids, void = with_void(labels.ids, labels.void, max((it.id for it in labels.classes), default=0))
    note = note_record(labels.classes, background=labels.background, void=void)
    _write(path, ids, labels.geometry, note, kind)
    return _overlaps(labels.objects, labels.ids)


def write_object_numbers(
    path: Path, labels: LabelVolume, objects: Sequence[VolumeObject]
) -> list[str]:
    """Each object under its number. Says what was lost."""
    largest = max((it.number for it in objects), default=0)
    numbers = np.zeros(labels.ids.shape, np.min_scalar_type(largest))
    for it in objects:
        numbers[it.box][it.voxels] = it.number
    listed = {"objects": [[it.number, it.class_id, None] for it in objects]}
    _write(path, numbers, labels.geometry, note_record(labels.classes) | listed, None)
    return _overlaps(objects, numbers)


def _overlaps(objects: Sequence[VolumeObject], flat: NDArray) -> list[str]:
    lost = sum(int(np.count_nonzero(it.voxels)) for it in objects) - int(np.count_nonzero(flat))
    told = f"Objects overlap in {counted(lost, 'voxel')}, where the one on top was written."
    return [told] * (lost > 0)


def _write(
    path: Path, ids: NDArray[np.integer], geometry: Geometry, note: dict[str, Any], kind: str | None
) -> None:
    kind, ids = kind or format_of(path) or "tiff", compact(ids)
    if kind == "nifti":
        from segapp._io.volumes.nifti import label_nifti

        data = label_nifti(ids, geometry, note, packed=path.suffix.lower() == ".gz")
    elif kind == "npy":
        file = io.BytesIO()
        np.save(file, ids, allow_pickle=False)
        data = file.getvalue()
    else:
        data = label_tiff(ids, geometry, note)
    write_bytes(path, data)


def sides(shape: Sequence[int]) -> str:
    """Width × height × depth."""
    return " × ".join(map(str, shape[2::-1]))


def _mapped(path: Path) -> NDArray:
    with open_input(path):
        try:
            return np.load(path, mmap_mode="r", allow_pickle=False).view()
        except (ValueError, OSError, EOFError, AttributeError):
            raise SegappError(f"{path} is not a whole NumPy array; save it again.") from None


def _whole_numbers(path: Path, values: NDArray) -> NDArray[np.integer]:
    if values.ndim == 4:
        if (values != values[..., :1]).any():
            raise SegappError(
                f"{path} has {values.shape[3]} channels, so its labels are unclear; "
                "save one channel of ids."
            )
        values = values[..., 0]
    real = values.dtype.kind in "biuf" and values.size > 0
    if not (real and values.min() >= 0 and values.max() < 2**32) or (
        values.dtype.kind == "f" and (values != np.rint(values)).any()
    ):
        raise SegappError(f"{path} holds values that are not ids; use whole numbers from 0.")
    return compact(values)
