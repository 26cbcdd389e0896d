"""Reads a project of any version as a state of today's."""

from segapp._model.box import Shape
from segapp._model.state import State
from segapp._session.storage import version_1, version_2
from segapp._session.storage.reading import Reader
from segapp._session.storage.schema import Record, read_labels


def read_state(record: Record, parts: dict[str, bytes], shape: Shape) -> tuple[State, list[str]]:
    """The state of an image or a volume of `shape`, and what was too damaged to be read."""
    if record["version"] >= 3:
        reader = Reader(parts, shape, read_labels(record["labels"]))
        return reader.state(record), reader.lost
    migration = version_2 if record["version"] == 2 else version_1
    return migration.read_state(record, parts, shape)
