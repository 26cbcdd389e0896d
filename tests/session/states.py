"""A state that uses every part of the project format."""

from dataclasses import replace

import numpy as np

from segapp._model.box import Box
from segapp._model.geometry import Geometry
from segapp._model.labels import BACKGROUND_MARK, FIRST_LABELS, Label
from segapp._model.mask import Mask
from segapp._model.object import Object, OwedSolve
from segapp._model.prompts import AreaLimit, Prompts, Spot
from segapp._model.raster import Raster
from segapp._model.rules import MeasureRules
from segapp._model.settings import SolveSettings
from segapp._model.state import Rejection, State

SHAPE = (20, 300)
NAME = '=猫 "a/b" <b>'


def block(left, right, value):
    return Raster(SHAPE).with_array(np.full((10, right - left), value), (5, left))


def full_state():
    """`version_2_state`, with all that version 3 has added."""
    state = version_2_state()
    owed = OwedSolve(state.prompts, "correct", SolveSettings(prior="sam"))
    news = (
        Object(70_006, 1, state.objects[3].mask, owed=owed),
        Object.of_box(70_007, 300, Box((2, 3), (9, 30)), SHAPE, attributes={"occluded": True}),
        Object(70_008, 1, state.objects[3].mask, proposer="model", score=0.25),
    )
    rejected = (*state.rejected, Rejection(300, None, track=4))
    rules = MeasureRules(split=True, min_area=12, is_split_chosen=True)
    extras = {"cutout": {"edge": 3}}
    objects = state.objects.changed(news)
    return replace(state, objects=objects, rejected=rejected, rules=rules, extras=extras)


def version_2_state():
    prompts = Prompts(
        strokes=block(10, 14, 1).overlaid(block(280, 290, BACKGROUND_MARK)),
        pins=block(20, 22, 300),
        mask=block(8, 18, 1).overlaid(block(20, 30, 300)),
        base=block(8, 16, 1),
        drawn=block(28, 30, 300),
        seen=block(10, 14, 1),
        tight=True,
        box=Box.of_rect((2, 1, 40, 19)),
        areas=(AreaLimit(1, None, 120), AreaLimit(300, 5, 5)),
        aparts=((Spot(((9.5, 6.5),), 3.0), Spot(((25.5, 6.5), (26.5, 9.0)), 2.0)),),
    )
    marks = replace(
        Prompts.blank(SHAPE), strokes=block(262, 264, 1), box=Box.of_rect((250, 0, 280, 20))
    )
    ring = Mask.of_raster(block(250, 270, 1).without(block(255, 258, 1)))
    objects = (
        Object(70_000, 1, Mask.of_raster(block(260, 270, 1)), marks, track=0),
        Object(3, 300, ring, hidden=True, crowd=True, source={"coco": {"id": 9 * 10**11}}),
        Object(4, 1, ring, proposer="marks", corners=((1.5, 2.0), (9.0, 2.0), (4.0, 8.25))),
    )
    return replace(
        State.blank(SHAPE),
        objects=State.blank(SHAPE)
        .objects.changed(objects)
        .changed([replace(objects[0], number=70_005)])
        .changed(remove=[70_005]),
        source={"coco": {"id": 5}},
        prompts=prompts,
        rejected=(Rejection(0, Mask.of_raster(block(200, 210, 1))),),
        labels=(*FIRST_LABELS, Label(300, NAME, (1, 2, 3), visible=False)),
        settings=SolveSettings("similar", 0.5, 5.0, "laplacian", None, True),
        ignore=block(100, 110, 1),
        left_out=(Box.of_rect((0, 18, 300, 20)),),
        geometry=Geometry((0.5, 0.25), "nm"),
    )
