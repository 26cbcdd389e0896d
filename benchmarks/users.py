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


def sketch(image: np.ndarray, truth: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Strokes as people draw them: one along the object's middle, and two or three round it.

    Of a few possible lines, people take one that crosses many colours.
    """
    step = int(np.clip(np.sqrt(np.count_nonzero(truth == 1)) / 40, 1, 3))
    inside = (truth == 1)[::step, ::step]
    depth = ndimage.distance_transform_edt(np.pad(inside, 1))[1:-1, 1:-1]
    gap, size = ndimage.distance_transform_edt(~inside), np.sqrt(inside.sum())
    seeds = np.zeros_like(truth)

    def places(odds: np.ndarray, count: int) -> np.ndarray:
        picks = rng.choice(odds.size, count, p=(odds / odds.sum()).ravel())
        return np.transpose(np.unravel_index(picks, odds.shape))

    def paint(label: int, allowed: np.ndarray, lines: list) -> tuple:
        def merit(line: tuple) -> float:
            return len(line[0]) * (image[::step, ::step][line].std(axis=0).mean() + 10)

        line = max((line for line in lines if allowed[line].all()), key=merit)
        rows, columns = draw.line(*(step * axis[end] for end in (0, -1) for axis in line))
        for down, across in np.ndindex(step, step):
            pixels = np.clip([rows + down, columns + across], 0, np.c_[list(truth.shape)] - 1)
            seeds[*pixels] = np.where(truth[*pixels] == label, label, seeds[*pixels])
        return line

    core = depth >= 0.3 * depth.max()
    starts, ends = places(core * depth**3, 8), places(core * depth**2, 8)
    pairs = [(starts[0], starts[0]), *zip(starts, ends, strict=True)]
    paint(1, depth >= 0.15 * depth.max(), [draw.line(*a, *b) for a, b in pairs])
    distance = rng.uniform(0.1, 0.35) * size + rng.uniform(0, 0.06) * np.sqrt(inside.size)
    odds = (gap / distance) ** 2 * np.exp(-2 * gap / distance) * (gap > 2)
    grid = np.indices(inside.shape)
    for _ in range(rng.choice([2, 3, 3]) if odds.any() else 0):
        (middle,) = places(odds, 1)
        half = rng.uniform(0.15, 0.4) * size + 0.03 * np.sqrt(inside.size)
        arms = [half * np.array([np.sin(a), np.cos(a)]) for a in rng.uniform(0, np.pi, 4)]
        lines = [
            draw.line(
                *np.clip([middle - arm, middle + arm], 0, np.array(gap.shape) - 1)
                .astype(int)
                .ravel()
            )
            for arm in [*arms, arms[0] / 2, arms[1] / 2, 0]
        ]
        paint(2, gap >= gap[*middle] / 2, lines)
        # The next stroke goes on another side.
        apart = np.hypot(*(grid - middle[:, None, None]))
        odds = odds * (np.minimum(apart / (size + distance), 1.5) ** 4 + 1e-9)
    return seeds


def line_in_error(labels: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, int] | None:
    """As `dab`, but a line 3 pixels wide along the largest error, through its deepest point."""
    if (found := dab(labels, truth, 0)) is None:
        return None
    centre, label = found
    pieces = ndimage.label((truth == label) & (labels != label))[0]
    piece = pieces == pieces[centre].max()
    middle, steps = np.argwhere(centre)[0], np.arange(max(truth.shape))[:, None]

    def ray(angle: float) -> np.ndarray:
        points = np.rint(middle + steps * [np.sin(angle), np.cos(angle)]).astype(int)
        points = points[((points >= 0) & (points < truth.shape)).all(axis=1)]
        return points[: int(0.8 * np.append(piece[*points.T], False).argmin()) + 1]

    angles = np.linspace(0, np.pi, 12, endpoint=False)
    points = max((np.concatenate([ray(a), ray(a + np.pi)]) for a in angles), key=len)
    line = np.zeros_like(piece)
    line[*points.T] = True
    return ndimage.binary_dilation(line) & piece, label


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
