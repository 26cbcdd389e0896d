"""`Dataset`: the work on a folder of images, a video or a time series."""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

from segapp._api.options import MeasureOptions, checked_format
from segapp._api.project import Project
from segapp._api.results import Exported, Measurements
from segapp._base.errors import SegappError
from segapp._base.waits import waiting
from segapp._io.atomic import PathLike
from segapp._io.class_list import read_class_list
from segapp._io.project import is_project
from segapp._io.wording import counted, some
from segapp._model.rules import MeasureRules
from segapp._session import dataset as sets
from segapp._session.dataset_export import AT_LEAST
from segapp._session.exporting import export_dataset
from segapp._session.members import Members
from segapp._session.origin import Origin
from segapp._session.scripting import work_in
from segapp._session.set_table import SetTable, labelled_names
from segapp._session.storage.recovery import recover


class Dataset:
    """The images of a folder or the frames of a clip, which share one list of classes.

    Get one from `Dataset.open`. Iterating gives a `Project` for each image that has work or
    annotations, and `dataset[name]` gives that of any image. Iterating skips work that cannot be
    read, with a warning and a note.

    Examples
    --------
    >>> dataset = segapp.Dataset.open("photos", annotations="instances.json")  # doctest: +SKIP
    >>> [len(project.objects) for project in dataset]  # doctest: +SKIP
    >>> dataset.export("yolo", "out", val=0.2)  # doctest: +SKIP
    """

    def __init__(self, opened: sets.Dataset) -> None:
        self._set = opened
        self._skipped: dict[str, str] = {}

    @classmethod
    def open(
        cls,
        path: PathLike,
        *,
        annotations: PathLike | None = None,
        ids: Literal["classes", "objects"] | None = None,
        classes: PathLike | None = None,
    ) -> "Dataset":
        """Open a folder, a video or a time series. No image is read yet.

        Parameters
        ----------
        annotations
            Another tool's labels, for the images that have no work of their own: a file or a
            folder, in any format that segapp imports.
        ids
            Whether the ids in masks are "classes" or "objects". By default it is guessed.
        classes
            A file with the list of classes, for a set that has none yet.
        """
        if is_project(Path(path)):
            raise SegappError(f"{path} is one image's project; open it with segapp.Project.open.")
        listed = read_class_list(Path(classes)) if classes else None
        notes = recover(Path(path))
        found = sets.Dataset(Path(path))
        origin = Origin.named(Path(annotations) if annotations else None, ids, found.origin)
        found = found.opened(origin, listed)
        found.notes = [*notes, *found.notes]
        return cls(found)

    def __repr__(self) -> str:
        return f"Dataset({str(self._set.path)!r})"

    def __iter__(self) -> Iterator[Project]:
        self._catch_up()
        return self._projects(labelled_names(self._set))

    def __len__(self) -> int:
        self._catch_up()
        return len(labelled_names(self._set))

    def __contains__(self, name: object) -> bool:
        """Whether `dataset[name]` gives a project."""
        return name in self._set.names

    def __getitem__(self, name: str) -> Project:
        self._set.catch_up()
        if name not in self._set.names:
            raise SegappError(f"The set has no image {name!r}; it has {some(self._set.names)}.")
        return Project(work_in(self._set, name))

    @property
    def names(self) -> list[str]:
        """All the images in order, with or without work, by their paths within the set."""
        return list(self._set.names)

    @property
    def classes(self) -> dict[int, str]:
        """The name of each class, by its id."""
        self._catch_up()
        return {label.id: label.name for label in self._set.labels[1:]}

    @property
    def notes(self) -> list[str]:
        """What was skipped or guessed in opening it."""
        return [*self._set.notes, *self._skipped.values()]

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
        """Measure the objects of all the images as one table, whose first column is `image`.

        The arguments are those of `Project.measure`. A clip's table also has each object's
        `frame`, `track` and `speed`. An image that cannot be read is skipped, with a note.
        """
        self._catch_up()
        return self._measure(MeasureOptions(split, min_area, drop_border, background, rules, where))

    def export(
        self,
        format: str,
        path: PathLike,
        *,
        polygons: bool = False,
        val: float | None = None,
        status: str | None = None,
        with_images: bool = False,
    ) -> Exported:
        """Write the set in a format of `segapp export`, such as "coco", "yolo" or "cutout".

        Parameters
        ----------
        polygons
            Whether COCO and LabelMe get outlines, which are less exact than their masks.
        val
            The share of the images to set aside for validation, such as 0.2.
        status
            The least status of the images that go in: "proposed", "in progress" or "done". By
            default those that only a model has touched are left out.
        with_images
            Whether the images are written too, as a video's frames must be to have files.
        """
        if val is not None and not 0 < val < 1:
            raise SegappError("val is a share between 0 and 1, such as 0.2.")
        if status is not None and status not in AT_LEAST:
            raise SegappError(f"“{status}” is no status; choose among {', '.join(AT_LEAST)}.")
        self._catch_up()
        return self._export(
            checked_format(format),
            Path(path),
            status,
            polygons=polygons,
            val=val,
            with_images=with_images,
        )

    def _projects(self, names: list[str]) -> Iterator[Project]:
        for name in names:
            try:
                work = work_in(self._set, name)
                if work.stamp is None:
                    self._set.saved(name)  # A damaged project must not pass for an empty image.
            except SegappError as error:
                self._skipped[name] = f"Skipped {name}: {error}"
                warnings.warn(self._skipped[name], stacklevel=2)
            else:
                self._skipped.pop(name, None)
                yield Project(work)

    def _catch_up(self) -> None:
        """Take in the work that was saved since it was opened, as by a window beside a notebook."""
        found = self._set
        found.catch_up()
        # Work on an image alone is saved beside it, and changes no index.
        if not found.frames and (begun := Members.of(found.path).started - found.started):
            found.started |= begun
            found.recover(found.recovered_at)

    def _export(self, key: str, out: Path, status: str | None, **options: Any) -> Exported:
        with waiting("Exporting") as wait:
            report = export_dataset(
                self._set, {}, key, out, status, progress=wait.report, **options
            )
        return Exported(report.files, report.notes)

    def _measure(self, options: MeasureOptions) -> Measurements:
        found = self._set
        if not (names := labelled_names(found)):
            raise SegappError(
                f"No image in {found.path} is labelled yet; label some first, or name their "
                "annotations."
            )
        with waiting("Measuring") as wait:
            known, _ = SetTable().updated(
                found, names, {}, prepare=options.applied, progress=wait.report
            )
        rules = options.over(found.index.rules or MeasureRules())
        table, notes = known.complete(found, rules)
        if not table.columns:
            raise SegappError(notes[0])
        if proposed := [name for name in names if found.status(name) == "proposed"]:
            notes.append(f"Nobody has checked {counted(len(proposed), 'image')}: {some(proposed)}.")
        record = known.record(found, rules, options.shown)
        return options.results(table, rules, record, [*found.notes, *notes])
