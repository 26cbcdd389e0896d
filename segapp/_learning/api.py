"""`learn`, the public way to make a model from examples."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from segapp._learning.model import Model


def learn(examples: Iterable[Any], *, pretrained: bool = False) -> "Model":
    """Learn from labelled images, to propose labels for others like them.

    Parameters
    ----------
    examples : iterable
        Each is a `Project`, `(image, labels)` or `(image, labels, instances)`. In `labels`, 0 is
        background, a negative label is unknown, and any other a class. The classes that
        `instances` numbers are learned as objects, and the others as regions. Of many examples
        the last 16 teach, and earlier ones that show a class which those lack.
    pretrained : bool
        Use DINOv2's features, and Segment Anything to part the objects. They are downloaded on
        first use (244 MB). Otherwise filters of colour and texture serve.

    Returns
    -------
    Model
        With `.propose(image)`, `.save(path)` and `Model.load(path)`.

    Examples
    --------
    >>> import numpy as np
    >>> labels = np.zeros((60, 80), int)
    >>> labels[10:30, 20:45] = 1
    >>> model = learn([(200.0 * labels, labels)])
    >>> int(model.propose(200.0 * labels[::-1]).labels.sum())
    500
    """
    from segapp._learning.examples import checked_examples
    from segapp._learning.learner import learned

    return learned(checked_examples(examples), pretrained)
