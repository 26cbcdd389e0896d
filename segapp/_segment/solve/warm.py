"""Keeps the energy of a solve under area limits, so that moving a limit need not build it again.

The image holds the latest such energy, and a result only a few numbers that refer to it.
"""

import zlib
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple
from uuid import uuid4

import numpy as np

from segapp._base.constraints import Constraint
from segapp._base.constraints.base import Quota
from segapp._segment.energy import Energy, Mode
from segapp._segment.image.resample import Bytes
from segapp._segment.job import Job
from segapp._segment.marks import Marks

_NEAR = 0.05  # A limit that moves by no more than this share only nudges the boundaries.


class Receipt(NamedTuple):
    energy: int  # Tells it from any other
    answer: int
    quotas: list[Quota]


class _Kept(NamedTuple):
    inputs: Hashable
    marks: Marks
    mode: Mode
    energy: Energy
    receipt: Receipt
    labels: Bytes


def remembered(job: Job, mode: Mode, energy: Energy, labels: Bytes) -> Mode:
    """Keep an energy and its answer, and give the mode a receipt for `recalled`."""
    quotas = _only_quotas(job.marks.constraints)
    if not quotas or job.progress.stopped:
        return mode
    kept = _shelf(job).get("latest")
    token = kept.receipt.energy if kept and kept.energy is energy else uuid4().int
    receipt = Receipt(token, _checksum(labels), quotas)
    _shelf(job)["latest"] = _Kept(_inputs(job), job.marks, mode, energy, receipt, labels)
    return replace(mode, correction=replace(mode.correction, area_limits=receipt))


def recalled(job: Job) -> tuple[Job, Mode, Energy, Bytes | None] | None:
    """The kept solve under the job's limits, if nothing else differs, and a start if they are
    near. The job's previous mask may be an answer of that solve, or what that began from."""
    marks, kept = job.marks, _shelf(job).get("latest")
    quotas = _only_quotas(marks.constraints)
    if not quotas or kept is None or kept.inputs != _inputs(job):
        return None
    previous, receipt = _checksum(marks.previous), job.correction.area_limits
    if receipt and receipt[:2] == (kept.receipt.energy, previous):
        start, before = marks.previous, receipt.quotas
    elif previous == _checksum(kept.marks.previous):
        start, before = kept.labels, kept.receipt.quotas
    else:
        return None
    near = len(quotas) == len(before) and quotas != before and all(map(_is_near, quotas, before))
    marks, settings = replace(kept.marks, constraints=marks.constraints), job.settings
    job = replace(job, marks=marks, settings=replace(settings, warm=near))
    return job, kept.mode, kept.energy, start if near else None


def _is_near(new: Quota, old: Quota) -> bool:
    return new.label == old.label and np.allclose(new[1:], old[1:], _NEAR, 1)


def _shelf(job: Job) -> dict[str, _Kept]:
    return job.cache.whole.once("area limits", dict)


def _only_quotas(constraints: Sequence[Constraint]) -> list[Quota]:
    """The area limits among some constraints. Empty if there is any other demand."""
    demands = [demand for each in constraints for demand in each.demands()]
    quotas = [demand for demand in demands if isinstance(demand, Quota)]
    return quotas if len(quotas) == len(demands) else []


def _inputs(job: Job) -> Hashable:
    marks, request = job.marks, job.request
    layers = tuple(_checksum(layer) for layer in (marks.strokes, marks.pins, marks.excluded))
    return layers, marks.ids, marks.bounds, request.mode, request.prior, job.smoothness


def _checksum(layer: np.ndarray | None) -> int:
    return -1 if layer is None else zlib.crc32(np.ascontiguousarray(layer).data)
