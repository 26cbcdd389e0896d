"""A simulated user, who dabs the middle of the largest error."""

import numpy as np
from scipy import ndimage

RADIUS = 4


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
