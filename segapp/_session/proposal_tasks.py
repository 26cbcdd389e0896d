"""What the window has a worker do for its proposals."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from segapp._base.errors import SegappError
from segapp._io import channels
from segapp._model import proposals
from segapp._model.box import Box
from segapp._model.object import Object
from segapp._model.state import State
from segapp._session.dataset import Dataset
from segapp._session.output import finished
from segapp._session.proposing import model_of_set, proposals_in
from segapp._session.set_history import Edit, Visit
from segapp._session.snapshot import Snapshot, Source
from segapp._session.storage.loading import Unsaved
from segapp._session.tasks import Task

if TYPE_CHECKING:
    from segapp._learning.model import Model, Proposals


class Learned(NamedTuple):
    """A model, the digest that names it, and a note on each image that could not teach."""

    model: "Model"
    digest: str
    notes: list[str]


def is_open_to_proposals(dataset: Dataset, name: str) -> bool:
    """Whether nobody has worked on an image, here or in the annotations that it starts from."""
    entry = dataset.catalogue.entries.get(name)
    return (not entry or entry.is_empty) and dataset.status(name) in ("new", "proposed")


def with_proposals(objects: Sequence[Object], state: State) -> State:
    """Put in a model's proposals, but for those of a class that has been deleted meanwhile."""
    listed = {label.id for label in state.labels}
    return proposals.propose(state, "model", (obj for obj in objects if obj.class_id in listed))


def learn(dataset: Dataset, unsaved: Unsaved, task: Task) -> Learned | None:
    """Learn from a set's work. None if nothing in it teaches yet."""
    from segapp._learning.model import digest_of
    from segapp._segment.result import NeedStrokes

    notes: list[str] = []
    try:
        model = model_of_set(
            dataset, unsaved, None, _is_pretrained(dataset), task.cancelled, notes.append
        )
    except NeedStrokes:
        return None
    return Learned(model, digest_of(model), notes)


def propose(
    learned: Learned,
    dataset: Dataset,
    visits: Mapping[str, Visit],
    unsaved: Unsaved,
    name: str,
    pattern: Snapshot | None,
    task: Task,
) -> tuple[Edit, "Proposals"]:
    """An image's proposals, and the edit that first gives it the scale and regions of `pattern`."""
    loaded = dataset.load(name, unsaved)
    if loaded.image_changed:
        raise SegappError(str(loaded.warning))
    visit = visits.get(name) or Visit.of(loaded)
    record = pattern and pattern.extras.get(channels.KEY)
    names = channels.named_like(loaded.snapshot.read_image(), {}, record)
    change, before = partial(_prepared, pattern, loaded.snapshot.source, names), visit.history.state
    edit = Edit(name, visit, change, before, change(before))
    return edit, proposals_in(
        learned.model, replace(loaded.snapshot, state=edit.after), task.cancelled
    )


def propose_rest(
    snapshot: Snapshot, dataset: Dataset | None, unsaved: Unsaved, task: Task
) -> "Proposals":
    """Proposals for one image, learned from its own objects and from any set that it is in."""
    snapshot = finished(snapshot)
    model = model_of_set(dataset, unsaved, snapshot, _is_pretrained(dataset), task.cancelled)
    return proposals_in(model, snapshot, task.cancelled)


def folder_around(source: Source, opened: list[Dataset], task: Task) -> Dataset:
    """Open the set of an image's neighbours at that image, and also add it to `opened`."""
    dataset = Dataset(source.path.parent).opened(progress=task.progress)
    if not (name := dataset.name_of(source.path, source.page)):
        dataset = Dataset(source.path).opened(progress=task.progress)  # Its file's other pages.
    dataset.current = name or dataset.name_of(source.path, source.page) or dataset.current
    opened.append(dataset)
    return dataset


def _is_pretrained(dataset: Dataset | None) -> bool:
    """The pretrained models are used if they are on this computer, unless the set says not to."""
    from segapp._learning import weights

    return (not dataset or dataset.index.pretrained) and not weights.bytes_missing()


def _prepared(
    pattern: Snapshot | None, source: Source, names: Mapping[str, Any], state: State
) -> State:
    """Make an image ready for proposals, with the extras that hold its channels' `names`.

    A typed scale holds where the file records none.
    """
    # A click is to add one missed object, and not to look for all that are like it.
    state = replace(state, settings=replace(state.settings, mode="object"))
    if not pattern:
        return state
    regions = (box.overlap(Box.of_shape(state.shape[-2:])) for box in pattern.state.left_out)
    geometry = None if source.geometry.pixel_size else pattern.state.geometry
    state = replace(state, extras={**names, **state.extras})
    return replace(state, left_out=tuple(filter(None, regions)), geometry=geometry)
