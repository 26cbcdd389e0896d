"""The program replaces only its own proposals."""

from dataclasses import replace

import numpy as np
import pytest

from segapp._model import accepting, edits, reviewing
from segapp._model.box import Box
from segapp._model.labels import FIRST_LABELS, with_new_label
from segapp._model.mask import Mask
from segapp._model.object import Object
from segapp._model.proposals import propose
from segapp._model.similar import with_found
from segapp._model.state import State

LABELS = with_new_label(FIRST_LABELS, ())


def cube(place, ndim=2, shift=0, **rest):
    """The object in the `place`-th cell of a row."""
    start = (2,) * (ndim - 1) + (20 * place + 2 + shift,)
    return Object(0, 1, Mask.of_box(Box.of_shape((10,) * ndim, start)), **rest)


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_no_proposer_undoes_what_a_person_did(seed, ndim):
    rng = np.random.default_rng(seed)
    state = replace(State.blank((14,) * (ndim - 1) + (200,)), labels=LABELS)
    kept, deleted = {}, set()  # By cell.
    for _ in range(25):
        wanted = np.flatnonzero(rng.random(10) < 0.7).tolist()
        before = {obj.box.start[-1] // 20: obj.number for obj in state.objects}
        state = propose(state, "model", [cube(at, ndim, int(rng.integers(3))) for at in wanted])
        cells = {obj.box.start[-1] // 20: obj for obj in state.objects}
        assert len(cells) == len(state.objects)
        assert cells.keys() == set(wanted) - deleted | kept.keys()
        assert all(cells[at] == obj for at, obj in kept.items())
        assert all(obj.number == before.get(at, obj.number) for at, obj in cells.items())
        if proposals := state.objects.proposals():
            obj, action = proposals[rng.integers(len(proposals))], rng.integers(6)
            at = obj.box.start[-1] // 20
            if action == 0:
                state, deleted = edits.deleted(state, [obj.number]), deleted | {at}
            elif action < 3:
                edited = edits.confirmed(state, [obj.number])
                state = edited if action == 1 else edits.reclassed(state, [obj.number], 2)
                kept[at] = state.objects[obj.number]
                assert not kept[at].is_proposed


def test_one_proposer_leaves_another_s_proposals_and_other_tracks():
    state = propose(State.blank((14, 200)), "track", [cube(0, track=4), cube(1, track=9)])
    state = propose(state, "model", [cube(0), cube(2)])
    state = propose(state, "track", [], tracks=[9])
    assert [(obj.number, obj.proposer) for obj in state.objects] == [(10, "model"), (4, "track")]


def test_spots_of_another_class_are_found_inside_confirmed_objects():
    state = edits.put(replace(State.blank((14, 200)), labels=LABELS), [cube(0)])
    numbers = np.zeros(state.shape, np.int32)
    numbers[4:6, 4:6], numbers[8:10, 8:10] = 1, 2
    state = state.with_prompts(mask=state.prompts.mask.with_array(2 * (numbers > 0)))
    found = accepting.accepted(with_found(state, numbers)).objects
    assert [(obj.class_id, obj.mask.area) for obj in found] == [(1, 100), (2, 4), (2, 4)]


def test_an_addition_to_two_reopened_objects_of_a_volume_joins_one_of_them():
    state = edits.put(State.blank((14, 14, 60)), [cube(0, 3), cube(1, 3)])
    state = accepting.reopened(state, [1, 2])
    added = Box((4, 4, 32), (10, 8, 40))
    state = accepting.accepted(state.with_prompts(mask=state.prompts.mask.filled(added, 1)))
    assert [obj.mask.area for obj in state.objects] == [1000, 1000 + added.size]


def test_a_models_proposal_takes_no_pixel_of_a_confirmed_object():
    mine = replace(cube(0), number=1, class_id=2)
    state = replace(State.blank((14, 200)), labels=LABELS)
    state = replace(state, objects=state.objects.changed([mine]))
    objects = propose(state, "model", [cube(0, shift=7)]).objects
    assert len(objects) == 2
    assert [obj.number for obj in objects.at(10.5, 5.5)] == [1, 2]


@pytest.mark.parametrize("proposer", ["model", "marks"])
def test_new_proposals_keep_a_reviewers_flags_and_attributes(proposer):
    state = propose(State.blank((14, 60)), proposer, [cube(0), cube(1), cube(2)])
    state = reviewing.described(reviewing.flagged(state, [1]), [2], {"occluded": True})
    state = propose(state, proposer, [cube(place, shift=1) for place in range(3)])
    found = {obj.number: (obj.is_proposed, obj.attributes) for obj in state.objects}
    assert found == {1: (True, {"rework": True}), 2: (False, {"occluded": True}), 3: (True, None)}
