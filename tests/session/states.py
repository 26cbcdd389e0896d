"""A state that uses every part of the project format."""

from dataclasses import replace

import numpy as np

from segapp._io.pixel_size import PixelSize
from segapp._session.document.labels import BACKGROUND, FIRST_LABELS, Label
from segapp._session.document.raster import Raster
from segapp._session.document.state import AreaLimit, Settings, Spot, State, Work

SHAPE = (20, 300)
NAME = '=猫 "a/b" <b>'


def block(left, right, value):
    return Raster(SHAPE).with_array(np.full((10, right - left), value), left, 5)


def full_state():
    work = Work(
        strokes=block(10, 14, 1).overlaid(block(280, 290, BACKGROUND)),
        pins=block(20, 22, 300),
        mask=block(8, 18, 1).overlaid(block(20, 30, 300)),
        imported=block(8, 16, 1),
        instances=block(8, 16, 7),
        box=(2, 1, 40, 19),
        areas=(AreaLimit(1, None, 120), AreaLimit(300, 5, 5)),
        aparts=((Spot(((9.5, 6.5),), 3.0), Spot(((25.5, 6.5), (26.5, 9.0)), 2.0)),),
    )
    accepted = replace(Work.blank(SHAPE), mask=block(260, 270, 1), whole=True)
    return replace(
        State.blank(SHAPE).with_accepted((accepted,)),
        work=work,
        labels=(*FIRST_LABELS, Label(300, NAME, (1, 2, 3), visible=False)),
        settings=Settings("similar", 0.5, 5.0, "laplacian", None),
        ignore=block(100, 110, 1),
        left_out=((0, 18, 300, 20),),
        pixel_size=PixelSize(0.25, 0.5, "nm"),
        extras={"measure": {"smallest": 12}},
    )
