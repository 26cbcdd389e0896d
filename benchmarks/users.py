"""Simulated users, who give one mark at a time."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import ndimage
from skimage import draw

from benchmarks.scores import iou

RADIUS = 4
CLICK_GOAL, MOST_CLICKS = 0.9, 20


def click(found: np.ndarray, truth: np.ndarray) -> tuple[int, int, int]:
    """Row, column and true id of the error's deepest point; the image's edge counts as outside."""
    deepest = []
    for label, error in ((1, ~found & (truth == 1)), (2, found & (truth == 2))):
        for rows, columns in ndimage.find_objects(error.view(np.uint8)):
            depth = ndimage.distance_transform_edt(np.pad(error[rows, columns], 1))
            row, column = np.unravel_index(depth.argmax(), depth.shape)
            deepest.append((depth.max(), rows.start + row - 1, columns.start + column - 1, label))
    return tuple(map(int, max(deepest)[1:]))


def clicked(answer: Callable[[np.ndarray], np.ndarray], truth: np.ndarray) -> list[float]:
    """The IoU after each click, until it reaches the goal. `answer` maps all clicks to a mask."""
    seeds, found, scores = np.zeros_like(truth), np.zeros(truth.shape, bool), [0.0]
    while scores[-1] < CLICK_GOAL and len(scores) <= MOST_CLICKS:
        row, column, label = click(found, truth)
        seeds[row, column] = label
        found = answer(seeds.copy())
        scores.append(iou(found, truth))
    return scores[1:]


def in_turn(seeds: np.ndarray) -> Iterator[np.ndarray]:
    """The strokes so far, as each is added: the object's first, then the background's."""
    so_far = np.zeros_like(seeds)
    for label in (1, 2):
        pieces, count = ndimage.label(seeds == label, np.ones((3, 3)))
        for number in range(1, count + 1):
            so_far[pieces == number] = label
            yield so_far.copy()


def dab(
    labels: np.ndarray, truth: np.ndarray, radius: float = RADIUS
) -> tuple[np.ndarray, int] | None:
    """(pixels, their true id): a disc at the largest error's deepest point, kept within the label.

    `labels` and `truth` hold the same ids; 0 in `truth` is not scored.
    """
    errors = []
    for label in np.unique(truth[(truth > 0) & (labels != truth)]):
        pieces, _ = ndimage.label((truth == label) & (labels != label))
        sizes = np.bincount(pieces.ravel())[1:]
        errors.append((sizes.max(), int(label), pieces == sizes.argmax() + 1))
    if not errors:
        return None
    _, label, piece = max(errors, key=lambda error: error[0])
    rows, columns = ndimage.find_objects(piece.view(np.uint8))[0]
    depth = ndimage.distance_transform_edt(np.pad(piece[rows, columns], 1))
    row, column = np.unravel_index(depth.argmax(), depth.shape)
    down, across = np.ogrid[: truth.shape[0], : truth.shape[1]]
    disc = (down - rows.start - row + 1) ** 2 + (across - columns.start - column + 1) ** 2
    return (disc <= radius**2) & (truth == label), label


def strokes(truth: np.ndarray, rng: np.random.Generator, clicks: bool) -> np.ndarray:
    """A few clicks or straight strokes, on the object and near it."""
    seeds, thing = np.zeros_like(truth), truth == 1
    inside, outside = (
        ndimage.distance_transform_edt(np.pad(m[::2, ::2], 1))[1:-1, 1:-1] for m in (thing, ~thing)
    )
    size = np.sqrt(thing.sum()) / 2
    for label, odds, count in (
        (1, inside**2, rng.integers(2, 5) if clicks else 1),
        (2, outside * np.exp(-outside / (0.15 if clicks else 0.3) / size), rng.integers(1, 4)),
    ):
        for _ in range(count if odds.any() else 0):
            points = (
                2
                * np.array(
                    np.unravel_index(
                        rng.choice(odds.size, 6, p=(odds / odds.sum()).ravel()), odds.shape
                    )
                ).T
            )
            lines = [draw.line(*points[0], *end) for end in points[: 1 if clicks else None]]
            line = max((x for x in lines if (truth[x] == label).all()), key=lambda x: len(x[0]))
            seeds[line] = label
    return seeds


def any_mark(labels: np.ndarray, truth: np.ndarray, rng: np.random.Generator) -> tuple | None:
    """As `dab`, but one time in three it is a stroke or a click anywhere in the error."""
    found = dab(labels, truth, rng.choice([2, 4, 4]))
    if found is None or rng.integers(3):
        return found
    pixels, label = found
    pieces = ndimage.label((truth == label) & (labels != label))[0]
    piece = pieces == pieces[pixels].max()
    ends = rng.choice(
        np.argwhere(ndimage.binary_erosion(piece, iterations=2) | (pixels & piece)), 6
    )
    lines = [draw.line(*ends[0], *end) for end in ends[: rng.choice([1, 6])]]
    return max((line for line in lines if piece[line].all()), key=lambda line: len(line[0])), label
