"""Proposes objects for a whole set without a window, and outlines its imported boxes."""

from collections.abc import Callable, Iterator
from contextlib import closing
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from segapp._base.errors import SegappError
from segapp._learning.model import Model, digest_of
from segapp._model.proposals import propose, with_boxes_owed
from segapp._model.state import State
from segapp._session.dataset import Dataset
from segapp._session.output import finished
from segapp._session.parallel import answers
from segapp._session.proposing import proposals_in
from segapp._session.set_writer import SetWriter
from segapp._session.snapshot import Snapshot
from segapp._session.storage.index import Proposed

# Called with the images done, their total, and a line to report if there is one.
Progress = Callable[[int, int, str], object]
# Stands for the model's digest in the index, where boxes were outlined.
_BOXES = "boxes"


@dataclass
class Tally:
    """What a run came to, in images but for `objects` and `boxes`."""

    proposed: int = 0
    objects: int = 0
    outlined: int = 0
    boxes: int = 0
    earlier: int = 0  # They already had this model's proposals.
    labelled: int = 0  # A person's work, or imported outlines, which stay as they are.
    untaught: int = 0  # There was no model for them.
    skipped: list[str] = field(default_factory=list)


class _Answer(NamedTuple):
    state: State
    proposed: Proposed
    boxes: int = 0
    notes: tuple[str, ...] = ()


def propose_for_set(
    writer: SetWriter, model: Model | None, prior: str | None, jobs: int | None, progress: Progress
) -> Tally:
    """Give the model's proposals to each image that nobody has labelled, and boxes their masks.

    `prior` is the object model for the boxes. Each image is saved at once, and a later run leaves
    alone those that it would do the same way.
    """
    dataset, tally = writer.dataset, Tally()
    digest, by_boxes = digest_of(model) if model else "", f"{_BOXES} {prior}"
    todo = []
    for name in dataset.names:
        made_by = dataset.proposed[name].model if name in dataset.proposed else None
        if name in dataset.done or (
            made_by is None and name in dataset.started and name not in dataset.catalogue.entries
        ):
            tally.labelled += 1
        elif made_by and made_by in (digest, by_boxes):
            tally.earlier += 1
        else:
            todo.append(name)

    def calls(reader: Dataset) -> Iterator[tuple[str, Callable[[], _Answer | None]]]:
        for name in todo:
            is_worked_on = reader.status(name) == "in progress"
            try:
                start = _start(reader, name, by_boxes)
                yield name, partial(_answer, start, is_worked_on, model, prior, by_boxes)
            except SegappError as error:
                yield name, partial(_refuse, str(error))

    done = len(dataset.names) - len(todo)
    progress(done, len(dataset.names), "")
    with closing(answers(calls(copy(dataset)), jobs)) as found:
        for name, answer in found:
            done += 1
            progress(done, len(dataset.names), _saved(writer, name, answer, tally))
    return tally


def _start(dataset: Dataset, name: str, by_boxes: str) -> Snapshot:
    """What an image starts from, without its pixels, which a worker reads for itself."""
    snapshot = dataset.saved(name)
    if snapshot is None:
        loaded = dataset.load(name, {})
        is_unread = name in dataset.catalogue.entries and loaded.snapshot.state.is_blank
        if is_unread:  # Raises if that is because its annotations are damaged.
            dataset.imported(name, loaded.snapshot.shape)
        return replace(loaded.snapshot, image=None)
    made_by = dataset.proposed[name].model if name in dataset.proposed else ""
    if made_by.startswith(_BOXES) and made_by != by_boxes:
        return replace(snapshot, state=with_boxes_owed(snapshot.state))
    return snapshot


def _answer(
    snapshot: Snapshot, is_worked_on: bool, model: Model | None, prior: str | None, by_boxes: str
) -> _Answer | None:
    """None if the image is to stay as it is."""
    state = snapshot.state
    if boxes := sum(bool(obj.owed) for obj in state.objects.proposals("import")):
        asked = replace(
            state, settings=replace(state.settings, prior=prior or state.settings.prior)
        )
        outlined = finished(replace(snapshot, state=asked))
        return _Answer(outlined.state, Proposed(0.0, by_boxes), boxes, outlined.notes)
    is_labelled = len(state.objects) > len(state.objects.proposals("model"))
    if is_worked_on or is_labelled or not state.prompts.is_blank or state.rejected:
        return None
    if model is None:
        return _Answer(state, Proposed())
    found = proposals_in(model, snapshot)
    return _Answer(propose(state, "model", found.objects), Proposed(found.doubt, digest_of(model)))


def _refuse(reason: str) -> None:
    raise SegappError(reason)


def _saved(writer: SetWriter, name: str, answer: _Answer | str | None, tally: Tally) -> str:
    """Save and count one answer, and give the line to report."""
    if isinstance(answer, str):
        tally.skipped.append(name)
        return f"Skipped {name}: {answer}"
    if answer is None:
        tally.labelled += 1
    elif not answer.proposed.model:
        tally.untaught += 1
    else:
        writer.change(name, lambda _: answer.state, answer.proposed)
        tally.outlined += bool(answer.boxes)
        tally.boxes += answer.boxes
        tally.proposed += not answer.boxes
        tally.objects += 0 if answer.boxes else len(answer.state.objects)
        return f"{name}: {' '.join(answer.notes)}" if answer.notes else ""
    return ""
