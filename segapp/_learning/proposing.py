"""From a classifier's probabilities to labels, objects, their scores and the image's doubt."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields

import numpy as np
from numpy.typing import NDArray

from segapp._learning import outlining
from segapp._learning.term import GridTerm, costs_of
from segapp._learning.things import Things
from segapp._model.regions import label_pieces
from segapp._segment.energy import Mode
from segapp._segment.image.resample import Floats, nearest
from segapp._segment.instances.api import in_reading_order
from segapp._segment.job import Job
from segapp._segment.pipeline import run_mode
from segapp._segment.result import Segmentation

# Beside the object model's outlines, the classifier's costs count for this much.
_BESIDE_OUTLINES = np.float32(0.25)


@dataclass(frozen=True, eq=False)
class Proposal(Segmentation):
    """What a model finds in an image: `labels` and `instances`, as `segment` gives them.

    `scores[n - 1]` is how sure it is of object n, and `doubt` how unsure of the whole image. Both
    run from 0 to 1.
    """

    scores: NDArray[np.floating] = field(default_factory=lambda: np.empty(0), repr=False)
    doubt: float = 0.0


def solver_labels(ids: tuple[int, ...], things: Things | None) -> tuple[int, ...]:
    """The labels that are solved for: the regions, and last one for objects of any class."""
    if things is None:
        return ids
    return *(label for label in ids if label not in things.ids), things.ids[0]


def proposed(
    job: Job,
    ids: tuple[int, ...],
    shares: Floats,
    things: Things | None,
    smoothness: float,
    prior: str | None,
) -> Proposal:
    """Solve a job whose marks have the `solver_labels`. `shares` are the probabilities of `ids`."""
    check, shape = job.progress.check, job.cache.shape
    is_thing = np.isin(ids, things.ids if things else [])
    belief, found = shares[is_thing].sum(axis=0), None
    costs = costs_of(np.concatenate([shares[~is_thing], belief[None]]) if things else shares)
    terms = [GridTerm(costs, smoothness)]
    if things and prior and outlining.suits(things, belief, shape):
        found = outlining.outlines(job.cache, shares[is_thing], things, prior, check)
        odds = outlining.odds(found)
        pull = np.stack([*np.zeros((len(costs) - 1, *odds.shape), np.float32), -odds])
        terms = [GridTerm(_BESIDE_OUTLINES * costs, min(smoothness, 1)), GridTerm(pull)]
    solved = run_mode(job, Mode(terms))
    labels, ratings = solved.labels, np.ones(1)
    numbers = np.zeros(shape, np.int32)
    if things:
        mask = labels == things.ids[0]
        if found is None:
            numbers = things.parted(job.cache, mask, check)
        else:
            numbers = outlining.owners(found, shape) * mask
            ratings = np.array([1, *(outline.score for outline in found)])
        labels = np.where(mask, 0, labels).astype(np.min_scalar_type(max(ids)))
    parted = int(numbers.max())
    if len(job.marks.ids) > bool(things) + (ids[0] == 0):
        regions = label_pieces(labels)
        numbers = np.where(regions > 0, regions + parted, numbers)
    means = _mean_shares(numbers, shares, check)
    # An object has one class: the one that most of it looks like.
    classes = np.zeros(len(means), labels.dtype)
    classes[numbers.ravel()] = labels.ravel()
    if things and parted:
        classes[1 : parted + 1] = np.array(things.ids)[
            means[1 : parted + 1, is_thing].argmax(axis=1)
        ]
    labels = classes[numbers]
    scores = means[np.arange(len(means)), np.searchsorted(ids, classes)]
    if found:
        scores[: parted + 1] *= ratings[: parted + 1]
    instances = in_reading_order(numbers)
    in_order = np.zeros(int(instances.max()) + 1)
    in_order[instances.ravel()] = scores[numbers.ravel()]
    answer = {part.name: getattr(solved, part.name) for part in fields(solved)}
    answer |= {
        "labels": labels,
        "_instances": instances,
        "_ids": ids,
        "_preview": None,
        "_cache": None,
    }
    if things and solved.status == "optimal":  # Parting and naming the objects is not proven.
        answer["status"] = "converged"
    return Proposal(**answer, scores=in_order[1:].clip(0, 1), doubt=_doubt(labels, ids, shares))


def _mean_shares(numbers: NDArray, shares: Floats, check: Callable[[], None]) -> NDArray:
    """(1 + objects, classes): the mean probabilities over each number's pixels."""
    rows, columns = np.nonzero(numbers)
    own, count = numbers[rows, columns], int(numbers.max()) + 1
    (height, width), cells = numbers.shape, shares.shape[1:]
    at = rows * cells[0] // height * cells[1] + columns * cells[1] // width
    sums = []
    for plane in shares:
        check()
        sums.append(np.bincount(own, plane.ravel()[at], count))
    return np.stack(sums, axis=1) / np.bincount(own, minlength=count).clip(1)[:, None]


def _doubt(labels: NDArray, ids: tuple[int, ...], shares: Floats) -> float:
    """One less the IoU that the classifier expects of the labels. It is 1 if nothing was found."""
    labels = nearest(labels, shares.shape[1:])
    right = sum(
        float(plane[labels == label].sum())
        for label, plane in zip(ids, shares, strict=True)
        if label
    )
    missed = float((1 - shares[0][labels == 0]).sum())
    return float(np.clip(1 - right / max(1, np.count_nonzero(labels) + missed), 0, 1))
