"""What `Project` and `Dataset` give back."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from segapp._io.atomic import PathLike, make_folder
from segapp._measure.files import write_table
from segapp._measure.filters import find_column
from segapp._measure.summary import summarised
from segapp._measure.table import Table
from segapp._model import object as model
from segapp._model.mask import Mask


@dataclass(frozen=True, eq=False)
class Object:
    """One object of a project.

    Attributes
    ----------
    number
        Names it in its image, in the table and in exports.
    class_id, name
        Its class, and the name of that class.
    box
        A slice for each axis, so that `image[obj.box]` is the part that holds it.
    mask
        Its pixels inside the box, as booleans. Objects may overlap, and each is whole.
    proposed
        Whether the program made it, and no person has confirmed it.
    track
        Its number throughout a clip, or None.
    attributes
        Such as `{"occluded": True}`.
    """

    number: int
    class_id: int
    name: str
    box: tuple[slice, ...]
    proposed: bool
    track: int | None
    attributes: Mapping[str, Any]
    _bits: Mask = field(repr=False)

    @staticmethod
    def _of(obj: model.Object, name: str) -> "Object":
        attributes = dict(obj.attributes or {})
        box, proposed = obj.box.slices, obj.is_proposed
        return Object(
            obj.number, obj.class_id, name, box, proposed, obj.track, attributes, obj.mask
        )

    @cached_property
    def mask(self) -> NDArray[np.bool_]:
        return self._bits.pixels()


class Measurements(dict[str, NDArray]):
    """The CSV's columns by name, each an array with an entry for each object.

    It is a `dict`, so `pandas.DataFrame(measurements)` takes it. An empty cell is NaN.

    Attributes
    ----------
    record
        The versions, settings, rules, examples and hashes that the numbers depend on.
    notes
        What was skipped or assumed.
    """

    def __init__(
        self, table: Table, record: dict[str, Any], notes: Iterable[str], rules: Sequence[str] = ()
    ) -> None:
        super().__init__(table.values)
        self.record, self.notes = record, list(notes)
        self._table, self._rules = table, rules

    def summary(self, by: str | Sequence[str] = "name") -> "Measurements":
        """A row for each class, or for each value of the columns `by`, such as "image".

        It has the `count`, how many pass each rule, and the mean, SD and median of each measure.
        """
        names = [by] if isinstance(by, str) else by
        groups = [find_column(self._table, name)[0].name for name in names]
        table = summarised(self._table, groups, None, self._rules)
        return Measurements(table, self.record, self.notes)

    def save(self, path: PathLike) -> None:
        """Write the measured columns as `t.csv`, and the record beside it as `t.record.json`."""
        make_folder(Path(path).parent)
        write_table(Path(path), self._table, self.record)


@dataclass(frozen=True)
class Exported:
    """The `files` that an export wrote, and `notes` on what it skipped or could not hold."""

    files: list[Path]
    notes: list[str]
