"""Accuracy of `segment()` beside other stroke tools.

`python -m benchmarks.accuracy` takes about a minute; with `peers` it adds theirs, in about twenty.
With `marks` it measures one mark at a time instead, in about three minutes, with `scenes` people's
strokes and tight boxes in everyday scenes, and with `gmm` the paper's mode.
"""

import sys
import warnings
from collections.abc import Callable

import cv2
import numpy as np
from scipy import ndimage
from skimage import color, filters, segmentation

import segapp
from benchmarks import datasets
from benchmarks.report import print_table
from benchmarks.scores import dice, held_out, iou
from benchmarks.users import CLICK_GOAL, clicked, dab, in_turn, line_in_error

GOAL, MOST_DABS = 0.95, 20

# (case, seeds or None for its box, the labels so far or None) to labels in the truth's ids
Method = Callable[[datasets.Case, np.ndarray | None, np.ndarray | None], np.ndarray | None]


def ours(prior: str | None = None, mode: str = "object") -> Method:
    def method(
        case: datasets.Case, seeds: np.ndarray | None, last: np.ndarray | None
    ) -> np.ndarray:
        if case.box is None:
            return segapp.segment(case.image, seeds, prior=prior, mode=mode).labels
        box = case.box if seeds is None else None
        result = segapp.segment(
            case.image, seeds, background=2, box=box, previous=last, prior=prior, mode=mode
        )
        return 2 - result.labels

    return method


def session(case: datasets.Case, **options: object) -> Callable[[np.ndarray], np.ndarray]:
    """Maps the marks so far to a mask, each time correcting the last result."""
    last = None

    def answer(seeds: np.ndarray) -> np.ndarray:
        nonlocal last
        last = segapp.segment(case.image, seeds, background=2, previous=last, **options)
        return last.labels == 1

    return answer


def grab_cut(case: datasets.Case, seeds: np.ndarray | None, last: np.ndarray | None = None):
    """Five rounds, from the box, the nearest stroke or the last answer."""
    if case.box is None:
        return None
    if seeds is None:
        left, top, right, bottom = case.box
        state = np.full(case.truth.shape, cv2.GC_BGD, np.uint8)
        state[top:bottom, left:right] = cv2.GC_PR_FGD
        if state.all():  # It refuses a box that leaves no background.
            state[[0, -1]] = state[:, [0, -1]] = cv2.GC_BGD
    else:
        if last is None:
            last = seeds[*ndimage.distance_transform_edt(seeds == 0, None, False, True)]
        state = np.where(last == 1, cv2.GC_PR_FGD, cv2.GC_PR_BGD).astype(np.uint8)
        state[seeds == 1], state[seeds == 2] = cv2.GC_FGD, cv2.GC_BGD
    cv2.setRNGSeed(0)
    cv2.grabCut(case.image, state, None, None, None, 5, cv2.GC_INIT_WITH_MASK)
    return 2 - state % 2


# With dense strokes grabCut does better if all that is unmarked starts as background.
FOR_DENSE = {grab_cut: lambda case, seeds, _: grab_cut(case, seeds, np.full_like(seeds, 2))}


def random_walker(case: datasets.Case, seeds: np.ndarray | None, last: np.ndarray | None):
    if seeds is None or last is not None:
        return None
    with warnings.catch_warnings(action="ignore"):
        return segmentation.random_walker(case.image / 255, seeds, mode="bf", channel_axis=-1)


def watershed(case: datasets.Case, seeds: np.ndarray | None, last: np.ndarray | None):
    if seeds is None:
        return None
    lab = color.rgb2lab(case.image)
    gradient = np.sqrt(sum(filters.sobel(lab[..., channel]) ** 2 for channel in range(3)))
    return segmentation.watershed(gradient, seeds)


def dabs_needed(method: Method, case: datasets.Case, labels: np.ndarray) -> float:
    seeds = case.seeds.copy()
    for count in range(MOST_DABS):
        if iou(labels == 1, case.truth) >= GOAL:
            return count
        pixels, label = dab(labels, case.truth)
        seeds[pixels] = label
        if (labels := method(case, seeds, labels)) is None:
            return np.nan
    return MOST_DABS


def measure(method: Method, boxed: bool, cases: list[datasets.Case]) -> tuple[np.ndarray, list]:
    """Each case's score, NaN where the method does not apply, and its labels."""
    found = [method(case, None if boxed else case.seeds, None) for case in cases]
    scores = [
        np.nan if f is None else iou(f == 1, case.truth) if case.box else dice(f, case.truth)
        for case, f in zip(cases, found, strict=True)
    ]
    return np.array(scores), found


def cell(scores: np.ndarray, cases: list[datasets.Case], digits: int = 3) -> str:
    if np.isnan(scores).any():
        return "–"
    return f"{scores.mean():.{digits}f} ({scores[held_out(cases)].mean():.{digits}f})"


def row(name: str, method: Method) -> list[str]:
    sparse, dense, graz = datasets.grabcut(), datasets.grabcut("dense"), datasets.graz()
    scores, found = measure(method, False, sparse)
    cells = [name, cell(scores, sparse)]
    cells.append(cell(measure(FOR_DENSE.get(method, method), False, dense)[0], dense))
    for boxed, cases in ((True, sparse), (False, graz)):
        cells.append(cell(measure(method, boxed, cases)[0], cases))
    dabs = [dabs_needed(method, case, f) for case, f in zip(sparse, found, strict=True)]
    return [*cells, cell(np.array(dabs), sparse, 1)]


def turn_scores(case: datasets.Case, seeds: np.ndarray) -> tuple[float, float]:
    """The IoU of strokes that are given all at once, and one at a time."""
    answer = session(case)
    *_, last = map(answer, in_turn(seeds))
    return iou(session(case)(seeds), case.truth), iou(last, case.truth)


def mark_rows() -> list[list[str]]:
    photos, clutter = datasets.grabcut(), datasets.clutter()
    at_once, singly = np.transpose([turn_scores(case, case.seeds) for case in photos])
    rows = [
        ["GrabCut photos, sparse strokes all at once: IoU", cell(at_once, photos)],
        ["The same strokes one at a time: IoU", cell(singly, photos)],
    ]
    rows.append(["Clutter, a box: IoU", cell(measure(ours(), True, clutter)[0], clutter)])
    runs = [clicked(session(case), case.truth) for case in clutter]
    rows.append(["Clutter, one click: IoU", cell(np.array([run[0] for run in runs]), clutter)])
    counts = np.array([len(run) for run in runs])
    return [*rows, [f"Clutter, clicks to IoU {CLICK_GOAL}", cell(counts, clutter, 1)]]


def line_scores(case: datasets.Case, **options: object) -> list[float]:
    """The IoU of the case's strokes, and after each of three lines along the largest error."""
    answer, seeds = session(case, **options), case.seeds.copy()
    masks = [answer(seeds)]
    for _ in range(3):
        if line := line_in_error(2 - masks[-1], case.truth):
            seeds[line[0]] = line[1]
        masks.append(answer(seeds))
    return [iou(mask, case.truth) for mask in masks]


def scene_rows(prior: str | None = None) -> list[list[str]]:
    scores = np.array([line_scores(case, prior=prior) for case in datasets.scribbles()])
    falls = np.diff(scores) < -0.01
    return [
        ["People's strokes: IoU", f"{scores[:, 0].mean():.3f}"],
        ["After three more lines: IoU", f"{scores[:, -1].mean():.3f}"],
        ["Lines that lower it by over 0.01", f"{falls.sum()} of {falls.size}"],
    ]


def tight_box_rows() -> list[list[str]]:
    cases = datasets.coco_objects()
    scores, found = measure(ours(), True, cases)
    sides = np.sqrt([np.prod(np.subtract(case.box[2:], case.box[:2])) for case in cases])
    empty = sum(not (labels == 1).any() for labels in found)
    return [
        [f"Tight boxes on {len(cases)} objects: IoU", f"{scores.mean():.3f}"],
        [f"The {np.sum(sides < 20)} under 20 pixels: IoU", f"{scores[sides < 20].mean():.3f}"],
        ["Boxes that come out empty", str(empty)],
    ]


def main() -> None:
    if "scenes" in sys.argv[1:]:
        print_table(["Marks", "Score"], scene_rows() + tight_box_rows())
        return
    if "marks" in sys.argv[1:]:
        print_table(["Marks", "All (held out)"], mark_rows())
        return
    methods = {"segapp, gmm": ours(mode="gmm")} if "gmm" in sys.argv[1:] else {"segapp": ours()}
    if "peers" in sys.argv[1:]:
        methods |= {
            "OpenCV grabCut": grab_cut,
            "Watershed": watershed,
            "Random walker": random_walker,
        }
    header = "Method", "Sparse strokes, IoU", "Dense strokes, IoU", "Box, IoU", "graz, Dice"
    print("Means over all photos, and in brackets over those held out from tuning.\n")
    rows = []
    for name, method in methods.items():
        rows.append(row(name, method))
    print_table([*header, f"Dabs to IoU {GOAL}"], rows)


if __name__ == "__main__":
    main()
