"""The list of objects and its edits, against a plain list of full-size masks."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from segapp._model import accepting, edits, splitting
from segapp._model.box import Box
from segapp._model.labels import FIRST_LABELS, with_new_label
from segapp._model.mask import Mask
from segapp._model.object import Object
from segapp._model.similar import with_found
from segapp._model.state import State
from segapp._session.snapshot import Snapshot, Source
from segapp._session.storage.project import load_saved, save_snapshot

SHAPE = (300, 330)
ROWS, COLUMNS = np.mgrid[: SHAPE[0], : SHAPE[1]]


def disc(x, y, radius):
    return np.hypot(COLUMNS - x, ROWS - y) < radius


def masks(state):
    return {it.number: it.mask.pixels(state.box) for it in state.objects}


@pytest.mark.parametrize("seed", range(4))
def test_a_mask_gives_any_part_of_its_array(seed):
    rng = np.random.default_rng(seed)
    array = np.pad(rng.random((23, 37)) < 0.4, 30)
    mask = Mask.of(array)
    for _ in range(50):
        (left, right), (top, bottom) = np.sort(rng.integers(0, 83, (2, 2))).tolist()
        assert (
            mask.pixels(Box((top, left), (bottom, right))) == array[top:bottom, left:right]
        ).all()
    assert mask.area == array.sum() and Mask.of(array & False) is None


@pytest.mark.parametrize("seed", range(3))
def test_random_edits_agree_with_a_plain_list(seed, monkeypatch):
    monkeypatch.setattr("segapp._model.objects._CHUNK", 3)
    rng = np.random.default_rng(seed)
    state = replace(State.blank(SHAPE), labels=with_new_label(FIRST_LABELS, ()))
    plain, hidden, given = {}, set(), 0
    for _ in range(70):
        some = [n for n in plain if rng.random() < 0.25]
        action = rng.choice(["add"] * 4 + ["delete", "merge", "order", "hide", "pieces", "reopen"])
        if action == "add":
            pixels = disc(*rng.integers(0, 300, 2), rng.integers(2, 90))
            state = edits.put(state, [Object(0, int(rng.integers(1, 3)), Mask.of(pixels))])
            plain[given := given + 1] = pixels
        elif action == "delete":
            state = edits.deleted(state, some)
            plain = {n: it for n, it in plain.items() if n not in some}
        elif action == "merge" and len(some) > 1:
            state, kept = edits.merged(state, some), max(some, key=lambda n: plain[n].sum())
            plain[kept] = np.any([plain[n] for n in some], axis=0)
            plain = {n: it for n, it in plain.items() if n == kept or n not in some}
        elif action == "order":
            state = edits.reordered(state, some, to_top := bool(rng.integers(2)))
            plain = {n: plain[n] for n in sorted(plain, key=lambda n: (n in some) == to_top)}
        elif action == "hide":
            state, hidden = edits.hidden(state, some, True), hidden | set(some)
        elif action == "reopen":
            state, hidden = accepting.accepted(accepting.reopened(state, some)), hidden - set(some)
        elif action == "pieces" and some:
            state, number = splitting.split(state, some[:1], splitting.pieces), some[0]
            parts, count = ndimage.label(plain[number], np.ones((3, 3)))
            parts = sorted((parts == n + 1 for n in range(count)), key=lambda it: -it.sum())
            made = dict(zip([number, *range(given + 1, given + count)], parts, strict=True))
            given, hidden = given + count - 1, hidden | set(made) if number in hidden else hidden
            plain = {
                k: v for n in plain for k, v in (made if n == number else {n: plain[n]}).items()
            }
        found = masks(state)
        assert list(found) == list(plain) and all((found[n] == plain[n]).all() for n in plain)
        top, sums = np.zeros((2, *SHAPE), int)
        for number in (n for n in plain if n not in hidden):
            top[plain[number]] = number
            sums += number * plain[number]
        assert (state.objects.owners.to_array() == top).all()
        assert (state.objects.covered.to_array() == sums - top).all()


def test_more_objects_than_sixteen_bits_count_are_saved_and_undone_cheaply(tmp_path):
    state = State.blank((270, 260))
    dots = (Mask(Box((y, x), (y + 1, x + 1)), 1, b"\x80") for y in range(270) for x in range(260))
    state = edits.put(state, (Object(0, 1, it, hidden=it.box.start[0] < 260) for it in dots))
    assert state.objects.owners.at(259, 269) == len(state.objects) == 70_200
    after = edits.deleted(state, [69_001])
    assert after.bytes_beyond(state) < 50_000
    few = edits.deleted(after, range(1, 70_000))
    save_snapshot(Snapshot(Source(tmp_path / "a.png", None, ""), few), tmp_path / "a.segapp")
    assert load_saved(tmp_path / "a.segapp").state == few


def found(state, *discs):
    numbers = np.max([(n + 1) * disc(*it) for n, it in enumerate(discs)], axis=0)
    mask = state.prompts.mask.with_array((numbers > 0).view(np.uint8))
    return with_found(state.with_prompts(mask=mask), numbers)


def test_corrections_survive_further_teaching():
    cells = [(30 + 45 * n, 50, 20) for n in range(6)]
    state = found(State.blank(SHAPE), *cells)
    state = edits.merged(edits.deleted(state, [1]), [2, 3])
    state = splitting.split_along(state, [(165, 10), (165, 90)])
    before = masks(state)
    assert list(before) == [2, 4, 7, 5, 6]
    # Each is found a little larger, and in another order; one is lost and one is new.
    state = found(state, (100, 200, 15), *((x, y, 22) for x, y, _ in cells[4::-1]))
    after = masks(state)
    assert list(after) == [2, 4, 7, 5, 8]
    assert all((after[number] == before[number]).all() for number in (2, 4, 7))
    assert (after[5] == disc(210, 50, 22)).all() and (after[8] == disc(100, 200, 15)).all()
