"""Which of a set's images teach a model, and what it proposes for one. For worker threads."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from segapp._base.cancel import IsCancelled, checker
from segapp._base.errors import SegappError
from segapp._io.wording import some
from segapp._session.dataset import Dataset
from segapp._session.snapshot import Snapshot
from segapp._session.storage.loading import Unsaved

if TYPE_CHECKING:
    from segapp._learning.examples import Example
    from segapp._learning.model import Model, Proposals

# Beyond the latest examples, this many images are searched for a class that those lack.
_SEARCHED = 200


def is_whole(dataset: Dataset, name: str | None, snapshot: Snapshot) -> bool:
    """Whether all that an image does not label is background: it is done, or came with outlines.

    Annotations often list images that nobody has labelled yet, so an empty entry does not count.
    """
    if name in dataset.done:
        return True
    objects = snapshot.state.objects
    has_outlines = bool(snapshot.state.open_mask) or len(objects) > len(objects.proposals())
    return name in dataset.catalogue.entries and name not in dataset.started and has_outlines


def example_in(snapshot: Snapshot, whole: bool) -> "Example":
    """What one image's work teaches."""
    from segapp._learning.documents import example_of

    image = snapshot.read_image()
    return example_of(image.without_gaps, snapshot.state, whole, image.gaps)


def model_of_set(
    dataset: Dataset | None,
    unsaved: Unsaved,
    extra: Snapshot | None = None,
    pretrained: bool = False,
    cancelled: IsCancelled = None,
    skipped: Callable[[str], object] = lambda line: None,
) -> "Model":
    """Learn from the images of a set that were worked on last, or from `extra` alone.

    `extra` is the open image, and stands in for its saved work. `skipped` hears of each image that
    cannot be read, and of classes that cannot be learned. Raises NeedStrokes if nothing is
    labelled yet.
    """
    from segapp._learning.documents import teaches
    from segapp._learning.learner import learned
    from segapp._learning.model import digest_of
    from segapp._networks import dino
    from segapp._networks.sam import weights as sam
    from segapp._session.model_notes import note_model

    chosen: dict[str, tuple[Snapshot, bool]] = {}
    own = dataset.name_of(extra.image_path, extra.page) if dataset and extra else None
    if dataset:
        chosen = dict(_teachers(dataset, unsaved, own, checker(cancelled), skipped))
    if extra and teaches(extra.state, whole := bool(dataset and is_whole(dataset, own, extra))):
        chosen[own or ""] = extra, whole

    def examples() -> Iterator["Example"]:
        for name in sorted(chosen):
            try:
                yield example_in(*chosen[name])
            except SegappError as error:
                skipped(f"{name} does not teach: {error}")

    channels = chosen[min(chosen)][0].state.settings.channels if chosen else ()
    model = learned(examples(), pretrained, cancelled, channels=channels or None)
    for note in nesting_notes([snapshot for snapshot, _ in chosen.values()]):
        skipped(note)
    if dataset:
        networks = (dino.model_name(), sam.model_name()) if pretrained else ()
        teachers = {name: snapshot for name, (snapshot, _) in chosen.items()}
        note_model(dataset, digest_of(model), teachers, networks)
    return model


def nesting_notes(examples: Sequence[Snapshot]) -> list[str]:
    """A warning if most objects of some class lie in others, as a model's objects never do."""
    from segapp._learning.documents import regions_among
    from segapp._measure.nesting import NO_PARENT, parents_of

    inside, total = Counter[str](), Counter[str]()
    for state in (example.state for example in examples):
        objects = [obj for obj in state.objects if not (obj.owed or obj.crowd)]
        pairs = zip(objects, parents_of(objects).tolist(), strict=True)
        held = [(obj, objects[parent]) for obj, parent in pairs if parent != NO_PARENT]
        regions = regions_among({parent.number: parent for _, parent in held}.values(), state)
        names = {label.id: label.name for label in state.labels}
        total.update(names[obj.class_id] for obj in objects)
        inside.update(names[obj.class_id] for obj, parent in held if parent.number not in regions)
    if not (nested := [f"“{name}”" for name in inside if 2 * inside[name] > total[name]]):
        return []
    return [
        f"Objects that lie in others are seldom proposed, so counts of {some(nested)} will be too "
        "low; mark those in each image."
    ]


def proposals_in(model: "Model", snapshot: Snapshot, cancelled: IsCancelled = None) -> "Proposals":
    """A model's objects for an image, for `_model.proposals.propose`, and its doubt."""
    from segapp._learning.model import proposals_for

    image = snapshot.read_image()
    if image.is_volume:
        raise SegappError("It is a volume, and proposals are for single images.")
    return proposals_for(model, image.without_gaps, snapshot.state, cancelled, image.gaps)


def _teachers(
    dataset: Dataset,
    unsaved: Unsaved,
    without: str | None,
    check: Callable[[], None],
    skipped: Callable[[str], object],
) -> Iterator[tuple[str, tuple[Snapshot, bool]]]:
    """The latest images that teach, each with whether it is whole."""
    from segapp._learning.documents import teaches
    from segapp._learning.learner import MOST_EXAMPLES

    labelled = {*dataset.done, *dataset.started.difference(dataset.proposed)} & {*dataset.names}
    latest = sorted(labelled, key=lambda name: (dataset.stamp(name)[1] or 0, name), reverse=True)
    imported = sorted(dataset.catalogue.entries.keys() - dataset.started - dataset.done)
    lacking, count = {label.id for label in dataset.labels[1:]}, 0
    for place, name in enumerate([*latest, *imported]):
        check()
        if count >= MOST_EXAMPLES and (not lacking or place > _SEARCHED):
            return
        if name == without:
            continue
        try:
            snapshot = dataset.saved(name, unsaved) or dataset.load(name, unsaved).snapshot
        except SegappError as error:
            skipped(f"{name} does not teach: {error}")
            continue
        state, whole = snapshot.state, is_whole(dataset, name, snapshot)
        shown = {*state.objects.table["class_id"].tolist(), *state.open_mask.counts}
        if teaches(state, whole) and (count < MOST_EXAMPLES or shown & lacking):
            lacking, count = lacking - shown, count + 1
            yield name, (snapshot, whole)
