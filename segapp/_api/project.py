"""`Project`: the work on one image or volume."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from segapp._api.options import MeasureOptions, checked_format
from segapp._api.results import Exported, Measurements, Object
from segapp._api.single import measure_document
from segapp._base.errors import SegappError
from segapp._io.annotation import Annotation, check_same_size
from segapp._io.atomic import PathLike
from segapp._io.volumes.volume import Axis
from segapp._model import edits
from segapp._model import object as model
from segapp._model.accepting import open_objects
from segapp._model.labels import unless_unused, with_new_label
from segapp._model.mask import Mask
from segapp._model.regions import numbered_objects
from segapp._model.state import State
from segapp._session.dataset import Dataset
from segapp._session.exporting import export_document
from segapp._session.output import finished
from segapp._session.scripting import Work, open_work, save_work
from segapp._session.snapshot import Snapshot

if TYPE_CHECKING:
    from segapp._learning.examples import Example


class Project:
    """The work on one image or volume, as the window shows it. Get one from `Project.open`.

    Nothing is written until `save` is called.

    Examples
    --------
    >>> project = segapp.Project.open("cells.tif")  # doctest: +SKIP
    >>> project.add_instances(masks, "nucleus")  # doctest: +SKIP
    >>> pandas.DataFrame(project.measure())  # doctest: +SKIP
    >>> project.save()  # doctest: +SKIP
    """

    def __init__(self, work: Work) -> None:
        self._work, self._is_finished = work, False

    @classmethod
    def open(
        cls, path: PathLike, *, page: int | None = None, axis: Axis | None = None
    ) -> "Project":
        """Open a project file, or an image or a volume with whatever work it has.

        Parameters
        ----------
        path
            A `.segapp` file, or any file that `read_image` or `read_volume` takes.
        page
            Which page or frame of a file to open as an image, counted from 1.
        axis
            What the pages of a stack are, "depth" or "channels", where its file does not say.
        """
        return cls(open_work(Path(os.path.abspath(path)), page, axis))  # noqa: PTH100

    def __repr__(self) -> str:
        return f"Project({str(self.image_path)!r})"

    @property
    def path(self) -> Path:
        """The project file, which need not exist yet."""
        return self._work.project

    @property
    def image_path(self) -> Path:
        return self._work.snapshot.image_path

    @cached_property
    def image(self) -> NDArray:
        """The image's pixels or the volume's voxels, with any channels last."""
        return self._work.snapshot.read_image().pixels

    @property
    def classes(self) -> dict[int, str]:
        """The name of each class, by its id."""
        return {label.id: label.name for label in self._work.snapshot.classes}

    @property
    def labels(self) -> NDArray[np.integer]:
        """The class of whatever is on top at each pixel, with 0 for background and void."""
        annotation = self._annotation
        return (
            annotation.mask.copy()
            if annotation.void is None
            else annotation.mask * ~annotation.void
        )

    @property
    def instances(self) -> NDArray[np.integer]:
        """The number of the object on top at each pixel, with 0 where there is none."""
        return self._annotation.object_map()

    @property
    def objects(self) -> list[Object]:
        """Every object, from the bottom up."""
        return self._public(self._annotation.instances())

    @property
    def notes(self) -> list[str]:
        """What was skipped, guessed or lost in opening it."""
        return list(self._annotation.notes)

    def measure(
        self,
        *,
        split: bool | None = None,
        min_area: float | None = None,
        drop_border: bool | None = None,
        background: int | None = None,
        rules: Mapping[str, str] | None = None,
        where: str | None = None,
    ) -> Measurements:
        """Measure each object. What is not given is as it was set in the window.

        Parameters
        ----------
        split
            Whether touching objects are told apart.
        min_area
            Objects of fewer pixels or voxels are dropped.
        drop_border
            Whether objects on the border are dropped.
        background
            The width in pixels of the ring that gives each object's local background; 0 for none.
        rules
            Further columns of 1 and 0, such as `{"positive": "mean_GFP > 800"}`.
        where
            Keeps only the rows that pass, such as `"name = nucleus and count_spot >= 2"`.
        """
        options = MeasureOptions(split, min_area, drop_border, background, rules, where)
        return measure_document(self._snapshot, options)[0]

    def export(self, format: str, path: PathLike, *, polygons: bool = False) -> Exported:
        """Write the objects in a format of `segapp export`, such as "coco", "png" or "cutout".

        With `polygons`, COCO and LabelMe get outlines, which are less exact than their masks.
        """
        key, out = checked_format(format), Path(path)
        report = export_document(self._annotation, self._snapshot, key, out, polygons, [self.path])
        return Exported(report.files, report.notes)

    def add(
        self,
        mask: ArrayLike,
        label: int | str = 1,
        *,
        proposed: bool = False,
        attributes: Mapping[str, Any] | None = None,
    ) -> Object:
        """Add one object on top of the others, and return it.

        Parameters
        ----------
        mask
            An array of the image's shape, which is not 0 on the object.
        label
            Its class, by id or by name. A new name adds a class.
        proposed
            Whether the window shows it as a proposal, for a person to confirm.
        attributes
            Values that JSON can hold, such as `{"occluded": True}`.
        """
        if not (found := Mask.of(self._checked(mask, "The mask") != 0)):
            raise SegappError("The mask is empty; give one that has at least one pixel.")
        obj = model.Object(0, 0, found, attributes=_as_json(attributes))
        return self._put([obj], label, proposed)[0]

    def add_instances(
        self, instances: ArrayLike, label: int | str = 1, *, proposed: bool = False
    ) -> list[Object]:
        """Add each object of a label image, such as Cellpose's, in which 0 is background.

        They keep their numbers where those are free. The other arguments are as for `add`.
        """
        numbers = self._checked(instances, "The label image").astype(np.int64)
        return self._put(numbered_objects(numbers, 1), label, proposed)

    def remove(self, *objects: Object | int | Iterable[Object | int]) -> None:
        """Remove objects, given as they are or by their numbers, one by one or in a list."""
        groups = (given if isinstance(given, Iterable) else [given] for given in objects)
        numbers = {obj.number if isinstance(obj, Object) else obj for obj in chain(*groups)}

        def removed(state: State) -> State:
            if missing := numbers - {obj.number for obj in state.objects.numbered(numbers)}:
                raise SegappError(f"{self.image_path.name} has no object {next(iter(missing))}.")
            return edits.deleted(state, numbers)

        self._change(removed)

    def save(self) -> None:
        """Save the work where the window finds it when it opens the image.

        It refuses if a window has that work open, or has changed it since it was opened here.
        """
        self._take(save_work(self._work))

    def _example(self) -> "Example":
        """What it teaches `segapp.learn`."""
        from segapp._session.proposing import example_in, is_whole

        snapshot, dataset = self._snapshot, self._work.dataset
        return example_in(snapshot, bool(dataset and is_whole(dataset, self._work.name, snapshot)))

    @property
    def _snapshot(self) -> Snapshot:
        """The document, with any solves that it was still owed."""
        if not self._is_finished:
            self._take(replace(self._work, snapshot=finished(self._work.snapshot)))
            self._is_finished = True
        return self._work.snapshot

    @cached_property
    def _annotation(self) -> Annotation:
        return self._snapshot.annotation()

    def _take(self, work: Work) -> None:
        self._work = work
        self.__dict__.pop("_annotation", None)

    def _public(self, objects: Iterable[model.Object]) -> list[Object]:
        names = self.classes
        return [Object._of(obj, names[obj.class_id]) for obj in objects]

    def _checked(self, values: ArrayLike, what: str) -> NDArray:
        array, shape = np.asarray(values), self._work.snapshot.shape
        if array.ndim != len(shape):
            raise SegappError(f"{what} has the shape {array.shape}; give one of {shape}.")
        check_same_size(what, array.shape, shape)
        is_whole = array.dtype.kind in "biu" or (array.dtype.kind == "f" and not (array % 1).any())
        if not is_whole or array.min() < 0:
            raise SegappError(
                f"{what} must hold booleans or whole numbers from 0; cut probabilities at 0.5."
            )
        return array

    def _put(self, new: Sequence[model.Object], label: int | str, proposed: bool) -> list[Object]:
        def added(state: State) -> State:
            state, class_id = _with_class(state, label, self._work.dataset)
            proposer: model.Proposer | None = "model" if proposed else None
            made = [replace(obj, class_id=class_id, proposer=proposer) for obj in new]
            return edits.added(state, made)

        self._change(added)
        return self._public([*self._work.snapshot.state.objects][-len(new) :] if new else [])

    def _change(self, change: Callable[[State], State]) -> None:
        snapshot = self._snapshot
        state = change(_with_all_listed(snapshot))
        self._take(replace(self._work, snapshot=replace(snapshot, state=state)))


def _with_all_listed(snapshot: Snapshot) -> State:
    """The state with its open mask accepted, under the numbers that `Project.objects` gave."""
    state = snapshot.state
    if not state.open_mask:
        return state
    pieces, gone = open_objects(state, whole=False)
    if not state.objects:  # A bare mask's pieces are numbered without those that rules drop.
        counted = snapshot.annotation().instances()
        every = snapshot.annotation(with_dropped=True).instances()
        masks = {obj.mask for obj in counted}
        pieces = [*counted, *(replace(obj, number=0) for obj in every if obj.mask not in masks)]
    reopened = {obj.number for obj in state.objects.opened()}
    old = [obj for obj in pieces if obj.number in reopened]
    new = (obj.reshaped(obj.mask, state.prompts) for obj in pieces if obj.number not in reopened)
    return edits.put(state.closed(state.objects.changed(old, gone)), new)


def _with_class(state: State, label: int | str, dataset: Dataset | None) -> tuple[State, int]:
    """The id of a class, and the state with that class if it is a new name."""
    for known in state.labels[1:]:
        if label == known.id or str(label).strip().casefold() == known.name.casefold():
            return state, known.id
    if str(label).strip().casefold() == state.labels[0].name.casefold():
        raise SegappError("The background is no class for an object; give another name.")
    if not (isinstance(label, str) and label.strip()):
        listed = ", ".join(f"{known.id} ({known.name})" for known in state.labels[1:9])
        raise SegappError(f"There is no class {label!r}; give a name for a new one, or {listed}.")
    is_unused = state.is_blank and not (dataset and dataset.has_classes)
    retired = dataset.retired | {known.id for known in dataset.labels} if dataset else frozenset()
    labels = unless_unused(state.labels, is_unused)
    labels = with_new_label(labels, () if is_unused else retired, label.strip())
    return replace(state, labels=labels), labels[-1].id


def _as_json(attributes: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """The attributes as they will be after saving, with numpy's values as Python's."""
    import json

    try:
        text = json.dumps(dict(attributes or {}), allow_nan=False, default=lambda v: v.tolist())
    except (TypeError, ValueError, AttributeError):
        raise SegappError("Attributes must be texts, numbers, booleans or lists of them.") from None
    return json.loads(text) or None
