"""What the projects that are given to a batch teach, and set for all its images."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from segapp._base.pixel_size import PixelSize
from segapp._io.channels import KEY as CHANNELS_KEY
from segapp._learning.examples import Example
from segapp._learning.learner import learned
from segapp._learning.model import Model, digest_of
from segapp._model.accepting import accepted
from segapp._model.box import Box
from segapp._model.labels import Labels
from segapp._model.object import Object
from segapp._model.objects import Objects
from segapp._model.regions import numbered_objects
from segapp._model.rules import MeasureRules
from segapp._segment.image.cache import ImageCache
from segapp._segment.job import start_job
from segapp._segment.pipeline import run
from segapp._session.proposing import example_in
from segapp._session.snapshot import Snapshot


@dataclass(frozen=True)
class BatchSettings:
    """All that a worker needs. `pixel_size` is for the images that record none of their own."""

    model: Model
    labels: Labels
    rules: MeasureRules
    left_out: tuple[Box, ...]
    pixel_size: PixelSize | None
    # The objects of the projects that show all of theirs, by the digest of their pixels.
    known: Mapping[Hashable, Sequence[Object]]
    channel_names: object = None  # The first project's record of them, for images that have none.

    @cached_property
    def digest(self) -> str:
        """Equal for settings that give the same results."""
        import joblib

        known = [
            (key, [(obj.class_id, obj.number, obj.mask.box, obj.mask.bits) for obj in objects])
            for key, objects in self.known.items()
        ]
        shared = self.labels, self.rules, self.left_out, self.pixel_size, self.channel_names, known
        return str(joblib.hash([digest_of(self.model), repr(shared)]))


def settings_from(
    projects: Sequence[Snapshot], prior: str | None, channels: Sequence[int] | None
) -> BatchSettings:
    """Learn from all the projects. The first gives the settings that the arguments do not."""
    first = projects[0]
    own, rules = first.state.settings, first.state.rules
    # With either argument, what the projects show was found in another way.
    is_as_shown = prior is None and channels is None
    prior, channels = prior or own.prior, channels or own.channels or None
    examples, known = [], {}
    for project in projects:
        project = replace(project, image=project.read_image())
        shows_all = (
            is_as_shown and project.state.settings.mode == "similar" and project.state.objects
        )
        example = (
            example_in(project, True) if shows_all else _completed(project, rules.split, channels)
        )
        if shows_all:
            known[example.image.digest] = project.shown_objects(None)
        examples.append(example if rules.split or prior else replace(example, instances=None))
    model = learned(examples, prior=prior, channels=channels, smoothness=own.smoothness)
    # A file's own calibration belongs to that one image.
    typed = None if first.pixel_size == first.source.pixel_size else first.pixel_size
    return BatchSettings(
        model,
        first.state.labels,
        replace(rules, cuts=()),
        first.state.left_out,
        typed,
        known,
        first.extras.get(CHANNELS_KEY),
    )


def _completed(project: Snapshot, split: bool, channels: Sequence[int] | None) -> Example:
    """What a project teaches that does not show all of its image's objects.

    A few strokes are too little for the model, so similar mode first labels the whole image.
    """
    state, image = project.state, ImageCache(project.read_image().without_gaps)
    request = replace(
        project.teaching(), mode="similar", split=split, channels=channels, prior=None
    )
    if not start_job(image, request, None, None).is_similar:
        return example_in(replace(project, state=accepted(state)), False)
    found = run(image, replace(request, previous=None, box=None))
    objects = Objects(state.shape).changed(numbered_objects(found.instances, found.labels))
    return example_in(replace(project, state=state.closed(objects)), True)
