"""The trained model: it proposes labels for an image, and can be saved."""

import hashlib
import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from segapp._base.cancel import IsCancelled
from segapp._io.atomic import write_bytes
from segapp._learning import model_file
from segapp._learning.classifier import Classifier
from segapp._learning.patches import patch_features
from segapp._learning.proposing import Proposal, proposed, solver_labels
from segapp._learning.things import Things
from segapp._model.object import Object
from segapp._model.raster import Raster
from segapp._model.regions import numbered_objects
from segapp._model.state import State
from segapp._segment.checked_marks import read_excluded
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.resample import Bools
from segapp._segment.job import new_job
from segapp._segment.layer import Layer
from segapp._segment.marks import Marks
from segapp._segment.request import Request


class Proposals(NamedTuple):
    """An image's proposed objects, and the model's doubt about it, from 0 to 1."""

    objects: list[Object]
    doubt: float


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """What `segapp.learn` has learned. Any number of threads may use it at once."""

    _classifier: Classifier
    _things: Things | None  # None if every class is a region
    _smoothness: float
    _prior: str | None  # The object model that parts the objects
    _channels: tuple[int, ...] | None = None

    @property
    def ids(self) -> tuple[int, ...]:
        """The classes that it can find."""
        return tuple(label for label in self._classifier.ids if label)

    @property
    def pretrained(self) -> bool:
        """Whether it uses DINOv2's features."""
        return self._classifier.by_patch is not None

    def propose(self, image: ArrayLike) -> Proposal:
        """Find the objects and regions of an image, as the examples had them.

        Parameters
        ----------
        image : (H, W) or (H, W, C) array
            With the examples' channels, at any bit depth.

        Returns
        -------
        result
            `.labels` and `.instances`, as `segment` gives them. `.scores[n - 1]` is how sure the
            model is of object n, and `.doubt` how unsure of the whole image, both from 0 to 1.
        """
        return self._propose(ImageCache(image))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one file, which holds numbers and no code."""
        write_bytes(path, self._bytes)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Model":
        """Read a file that `save` wrote."""
        return cls(*model_file.read(path))

    def __repr__(self) -> str:
        return f"<segapp.Model of the classes {list(self.ids)}, pretrained={self.pretrained}>"

    @cached_property
    def _bytes(self) -> bytes:
        parts = self._classifier, self._things, self._smoothness, self._prior, self._channels
        return model_file.to_bytes(*parts)

    def _propose(
        self, image: ImageCache, excluded: ArrayLike | None = None, cancelled: IsCancelled = None
    ) -> Proposal:
        classifier, things = self._classifier, self._things
        image = classifier.exposure.matched(image.only(self._channels))
        marks = Marks(
            solver_labels(classifier.ids, things),
            Layer(np.zeros(image.shape, np.uint8)),
            excluded=read_excluded(excluded, image.shape),
        )
        job = new_job(image, marks, Request(), None, cancelled)
        check = job.progress.check
        patches = patch_features(image, check) if self.pretrained else None
        shares = classifier.shares(image, patches, check)
        return proposed(job, classifier.ids, shares, things, self._smoothness, self._prior)


def digest_of(model: Model) -> str:
    """A name for a model, which is equal for models that propose the same."""
    return hashlib.sha256(model._bytes).hexdigest()[:16]


def proposals_for(
    model: Model,
    pixels: ArrayLike | ImageCache,
    state: State | None = None,
    cancelled: IsCancelled = None,
    gaps: Bools | None = None,
) -> Proposals:
    """The model's objects in an image, outside its `gaps` and what its `state` leaves out.

    `_model.proposals.propose` puts them into a state, without those that it has already decided on.
    """
    image = pixels if isinstance(pixels, ImageCache) else ImageCache(pixels)
    void = state.left_out_of(state.ignore) if state else Raster(image.shape)
    excluded = void.to_array(bool) if gaps is None else void.to_array(bool) | gaps
    found = model._propose(image, excluded if excluded.any() else None, cancelled)
    objects = [
        replace(obj, proposer="model", score=round(float(found.scores[obj.number - 1]), 3))
        for obj in numbered_objects(found.instances, found.labels)
    ]
    return Proposals(objects, round(found.doubt, 3))
