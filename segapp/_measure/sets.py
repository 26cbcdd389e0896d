"""The columns that a set's table has besides those of its images."""

import numpy as np
from numpy.typing import NDArray

from segapp._measure.table import Column, Table, factorised

IMAGE = Column("image", "Image", "The image's name in the set", absent="")
FRAME = Column("frame", "Frame", "The frame's place in the clip, from 1")
PAGE = Column("page", "Page", "The page of the image's file, from 1")
_CENTRES = ("centre_x_px", "centre_y_px", "centre_z_px")


def placed(table: Table, image: str, frame: int | None = None, page: int | None = None) -> Table:
    """One image's table, with the columns that say which image it is."""
    table = table.with_columns([(IMAGE, np.full(len(table), image, object))], first=True)
    places = ((FRAME, frame), (PAGE, page))
    return table.with_columns((column, np.full(len(table), at)) for column, at in places if at)


def with_speeds(table: Table) -> Table:
    """With how far each tracked object has moved, per frame, since it was last seen."""
    if not ("track" in table and "frame" in table and len(table)):
        return table
    # Each subfolder of a set is a clip of its own.
    names, images = factorised(table["image"])
    clips = factorised(np.array([name.rpartition("/")[0] for name in names], object))[1][images]
    order = np.lexsort((table["frame"], table["track"], clips))
    clip, track, frame = clips[order], table["track"][order], table["frame"][order]
    follows = (clip[1:] == clip[:-1]) & (track[1:] == track[:-1]) & (frame[1:] > frame[:-1])
    unit, positions = _positions(table)
    moves = np.linalg.norm(np.diff(positions[order], axis=0), axis=1)
    speeds = np.full(len(table), np.nan)
    speeds[order[1:][follows]] = moves[follows] / np.diff(frame)[follows]
    meaning = "How far its centre has moved since it was last seen, per frame"
    return table.with_columns([(Column("speed", "Speed", meaning, unit, 1), speeds)])


def _positions(table: Table) -> tuple[str, NDArray[np.float64]]:
    """The objects' centres and their unit, which is a real one if that is known."""
    real = [column for letter in "xyz" if (column := table.column_of(f"position_{letter}"))]
    columns = real or [column for column in table.columns.values() if column.name in _CENTRES]
    return columns[0].unit, np.stack([table[column.name] for column in columns], axis=1)
