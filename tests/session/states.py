"""A state that uses every part of the project format."""

from dataclasses import replace

import numpy as np

from segapp._base.pixel_size import PixelSize
from segapp._session.document.labels import BACKGROUND_MARK, FIRST_LABELS, Label
from segapp._session.document.objects import Object
from segapp._session.document.patch import Patch
from segapp._session.document.raster import Raster
from segapp._session.document.state import Settings, State
from segapp._session.document.work import AreaLimit, Spot, Work

SHAPE = (20, 300)
NAME = '=猫 "a/b" <b>'


def block(left, right, value):
    return Raster(SHAPE).with_array(np.full((10, right - left), value), left, 5)


def full_state():
    work = Work(
        strokes=block(10, 14, 1).overlaid(block(280, 290, BACKGROUND_MARK)),
        pins=block(20, 22, 300),
        mask=block(8, 18, 1).overlaid(block(20, 30, 300)),
        base=block(8, 16, 1),
        drawn=block(28, 30, 300),
        seen=block(10, 14, 1),
        rejected=block(200, 210, 1),
        tight=True,
        box=(2, 1, 40, 19),
        areas=(AreaLimit(1, None, 120), AreaLimit(300, 5, 5)),
        aparts=((Spot(((9.5, 6.5),), 3.0), Spot(((25.5, 6.5), (26.5, 9.0)), 2.0)),),
    )
    marks = replace(Work.blank(SHAPE), strokes=block(262, 264, 1), box=(250, 0, 280, 20))
    ring = Patch.of_raster(block(250, 270, 1).without(block(255, 258, 1)))
    objects = (
        Object(70_000, 1, Patch.of_raster(block(260, 270, 1)), marks, track=0),
        Object(3, 300, ring, hidden=True, crowd=True, source={"coco": {"id": 9 * 10**11}}),
        Object(4, 1, ring, status="found", corners=((1.5, 2.0), (9.0, 2.0), (4.0, 8.25))),
    )
    return replace(
        State.blank(SHAPE),
        objects=State.blank(SHAPE)
        .objects.changed(objects)
        .changed([replace(objects[0], number=70_005)])
        .changed(remove=[70_005]),
        source={"coco": {"id": 5}},
        work=work,
        labels=(*FIRST_LABELS, Label(300, NAME, (1, 2, 3), visible=False)),
        settings=Settings("similar", 0.5, 5.0, "laplacian", None, True),
        ignore=block(100, 110, 1),
        left_out=((0, 18, 300, 20),),
        pixel_size=PixelSize(0.25, 0.5, "nm"),
        extras={"measure": {"smallest": 12}},
    )
