"""Which of the object model's overlapping masks are kept."""

import numpy as np

from segapp._learning.outlining import Outline, _disjoint


def outline(rows, columns, score):
    logits = np.full((128, 128), -8, np.float32)
    logits[rows, columns] = 8
    return Outline(logits, score)


def test_a_whole_beats_its_better_rated_parts_but_a_pair_does_not_beat_two_wholes():
    person, other = (outline(np.s_[10:90], np.s_[x : x + 20], 0.8) for x in (10, 30))
    shirt, trousers = (outline(np.s_[y : y + 40], np.s_[10:30], 0.9) for y in (10, 50))
    pair = outline(np.s_[10:90], np.s_[10:50], 0.7)
    kept = _disjoint([shirt, trousers, pair, person, other], longest=np.log(40))
    assert {*kept} == {person, other}
