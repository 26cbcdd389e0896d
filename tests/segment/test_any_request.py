"""Seeded random mixes of every argument: each is refused in a sentence, or kept to the pixel."""

import numpy as np
import pytest
from skimage import data, transform

import segapp

SHAPES = [(1, 50), (40, 1), (3, 7), (30, 40), (64, 64), (5, 300)]
ENCODINGS = [
    lambda photo: (photo * 255).astype(np.uint8),
    lambda photo: (photo * 4000).astype(">u2"),
    lambda photo: (photo * 200 - 100).astype(np.int8)[::-1],
    lambda photo: photo[..., 0].astype(np.float16),
    lambda photo: np.asfortranarray(photo * 1e30),
    lambda photo: photo > 0.5,
    np.zeros_like,
]


def random_request(photo, rng):
    height, width = shape = SHAPES[rng.integers(len(SHAPES))]
    image = ENCODINGS[rng.integers(len(ENCODINGS))](transform.resize(photo, shape))
    ids = rng.choice([1, 2, 7, 255, 300, 70_000], rng.integers(2, 5), replace=False).tolist()

    def spot(share=12):
        marked, (y, x) = np.zeros(shape, bool), rng.integers(shape)
        marked[y : y + 1 + height // share, x : x + 1 + width // share] = True
        return marked

    seeds = np.zeros(shape, np.int32)
    for label in ids:
        seeds[spot()] = label
    sizes = (rng.uniform(0.1, 0.5, len(ids)) * seeds.size).astype(int).tolist()
    limits = [
        segapp.Area(label, *[(size, None), (None, size), (size, size)][rng.integers(3)])
        for label, size in zip(ids, sizes, strict=True)
    ]
    options = {
        "background": ids[0],
        "pins": (spot() & (seeds == 0)) * ids[1],
        "box": (width // 10, height // 10, width, height),
        "mode": "similar",
        "p": rng.choice([0.5, 1, 5]),
        "previous": np.where(spot(2), ids[1], ids[-1]),
    }
    chosen = {name: value for name, value in options.items() if rng.random() < 0.3}
    constraints = [it for it in (*limits, segapp.Exclusion(spot(), spot())) if rng.random() < 0.25]
    return image, seeds, chosen | {"constraints": constraints}


@pytest.mark.parametrize("seed", range(4))
def test_marks_and_constraints_hold_in_any_mix(seed):
    rng, photo, solved = np.random.default_rng(seed), data.chelsea()[::4, ::4], 0
    for _ in range(25):
        image, seeds, options = random_request(photo, rng)
        try:
            result = segapp.segment(image, seeds, **options)
        except segapp.SegappError:
            continue
        solved += 1
        labels = result.labels + (result.labels == 0) * options.get("background", 0)
        for marks in (seeds, options.get("pins", seeds)):
            assert (labels[marks > 0] == marks[marks > 0]).all()
        for it in options["constraints"]:
            if isinstance(it, segapp.Area):
                assert (it.min or 0) <= (labels == it.label).sum() <= (it.max or labels.size)
            else:
                assert not set(labels[it.a]) & set(labels[it.b])
        assert result.bound <= result.energy < np.inf
    assert solved >= 10
