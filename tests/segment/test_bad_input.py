import numpy as np
import pytest

import segapp
from tests.segment.pictures import twins

IMAGE, SEEDS, LEFT, _ = twins()
HUGE = np.broadcast_to(np.uint8(0), (20_000, 20_000))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"image": None}, "not an array"),
        ({"image": "photo.png"}, "read_image"),
        ({"image": np.zeros((0, 5))}, "non-empty"),
        ({"image": np.zeros((2, 2, 2, 2))}, "shape"),
        ({"image": [[1, 2], [3]]}, "shape"),
        ({"image": IMAGE.astype(complex)}, "numbers"),
        ({"image": np.where(LEFT, np.nan, 1)}, "NaN"),
        ({"image": np.where(LEFT, np.inf, 1)}, "infinite"),
        ({"image": HUGE, "seeds": HUGE}, "megapixels"),
        ({"seeds": None}, "no strokes"),
        ({"seeds": SEEDS * 0}, "no strokes"),
        ({"seeds": SEEDS > 0}, "one label"),
        ({"seeds": SEEDS[1:]}, "200×119"),
        ({"seeds": IMAGE}, r"\(H, W\)"),
        ({"seeds": SEEDS - 1.0}, "whole numbers"),
        ({"seeds": SEEDS / 3}, "whole numbers"),
        ({"seeds": np.where(LEFT, np.nan, SEEDS)}, "whole numbers"),
        ({"seeds": np.arange(SEEDS.size).reshape(SEEDS.shape)}, "limit is 255"),
        ({"pins": SEEDS.T}, "pins"),
        ({"previous": SEEDS.T}, "previous"),
        ({"background": "sky"}, "background"),
        ({"box": (1, 2, 3)}, "four numbers"),
        ({"box": ((1, 2), 3, 4, 5)}, "four numbers"),
        ({"box": (50, 50, 20, 80)}, "no pixel"),
        ({"box": (500, 0, 600, 80)}, "no pixel"),
        ({"constraints": [5]}, "not a constraint"),
        ({"constraints": segapp.Area(1, max=5)}, "list"),
        ({"constraints": [segapp.Area(9, max=5)]}, "label 9"),
        ({"constraints": [segapp.Exclusion(LEFT.T, ~LEFT.T)]}, "keep-apart"),
        ({"mode": "all"}, "mode"),
        ({"prior": "dino"}, "prior"),
        ({"smoothness": -1}, "smoothness"),
        ({"smoothness": np.nan}, "smoothness"),
        ({"p": 0}, "p is"),
        ({"form": "dense"}, "form"),
        ({"callback": 3}, "callback"),
    ],
)
def test_bad_input_gets_one_sentence(changes, words):
    with pytest.raises(segapp.SegappError, match=words) as error:
        segapp.segment(**{"image": IMAGE, "seeds": SEEDS, **changes})
    assert "\n" not in str(error.value)


def test_an_image_that_cannot_fit_in_memory_is_refused(monkeypatch):
    import psutil

    memory = psutil.virtual_memory()._replace(available=10**8)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    seeds = np.zeros((4000, 4000), np.uint8)
    seeds[0, :2] = 1, 2
    with pytest.raises(segapp.SegappError, match="GB"):
        segapp.segment(seeds, seeds)
