"""The pixels of an ImageJ region of interest, as ImageJ itself fills it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from segapp._io.polygons import ellipse, fill, points_near, rectangle
from segapp._io.reading import PartError
from segapp._model.mask import Mask

if TYPE_CHECKING:
    from roifile import ImagejRoi

# The steps of a java.awt path, which holds a composite ROI.
MOVE, LINE, QUADRATIC, CUBIC, CLOSE = range(5)
_AREAS = ("POLYGON", "RECT", "OVAL", "FREEHAND", "TRACED")
_CURVE_POINTS = 64


def roi_mask(roi: "ImagejRoi", shape: Sequence[int]) -> Mask | None:
    """An ROI's pixels: None for a line, a point or a text, and for an area outside the image."""
    rings = [points_near(ring, shape) for ring in _rings(roi, shape) if len(ring) > 2]
    return fill(rings, shape, half_open=True) if rings else None


def _rings(roi: "ImagejRoi", shape: Sequence[int]) -> list[NDArray]:
    from roifile import ROI_OPTIONS

    if roi.roitype.name not in _AREAS or roi.subtype.name in ("TEXT", "IMAGE"):
        return []
    if roi.multi_coordinates is not None:
        return _path_rings(roi.multi_coordinates.tolist())
    if roi.roitype.name not in ("RECT", "OVAL"):
        points = points_near(roi.coordinates(), shape)
        return [_spline(points) if roi.options & ROI_OPTIONS.SPLINE_FIT else points]
    left, top, right, bottom = roi.left, roi.top, roi.right, roi.bottom
    centre, half = np.array([[left + right, top + bottom], [right - left, bottom - top]]) / 2
    if roi.roitype.name == "OVAL":
        return [ellipse(centre, half)]
    if roi.rounded_rect_arc_size <= 0:
        return [rectangle(left, top, right, bottom)]
    # The four quarters of an ellipse, each moved out to its corner.
    radii = np.minimum(roi.rounded_rect_arc_size / 2, half)
    quarters = np.split(ellipse((0, 0), radii), 4)
    outward = (half - radii) * [[1, 1], [-1, 1], [-1, -1], [1, -1]]
    arcs = (
        np.vstack([quarter, quarters[(place + 1) % 4][:1]]) + centre + outward[place]
        for place, quarter in enumerate(quarters)
    )
    return [np.vstack(list(arcs))]


def _spline(nodes: NDArray) -> NDArray:
    """The polygon that ImageJ fills for a closed spline: cubic, by the roots of the chords."""
    from scipy.interpolate import CubicSpline

    if len(nodes) < 3:
        return nodes
    closed = np.vstack([nodes, nodes[:1]])
    chords = np.hypot(*np.diff(closed, axis=0).T)
    places = np.append(0, np.cumsum(np.maximum(np.sqrt(chords), 0.001)))
    count = min(max(int(chords.sum() / 2), 100), 100_000)
    # It closes the curve by going on for a few nodes at either end, which is not quite periodic.
    extra = min(len(nodes), 7)
    turns, order = np.divmod(np.arange(-extra, len(closed) + extra), len(nodes))
    curve = CubicSpline(places[order] + turns * places[-1], nodes[order], bc_type="natural")
    return curve(np.linspace(0, places[-1], count))


def _path_rings(path: list[float]) -> list[NDArray]:
    """The outlines of a composite ROI. roifile does not follow their curves."""
    rings: list[list[Sequence[float]]] = []
    place, along = 0, np.linspace(0, 1, _CURVE_POINTS + 1)[1:, None, None]
    while place < len(path):
        step = path[place]
        if step not in (MOVE, LINE, QUADRATIC, CUBIC, CLOSE) or (step != MOVE and not rings):
            raise PartError("its outline has an unknown step")
        count = {MOVE: 1, CLOSE: 0}.get(int(step), int(step))
        points = [path[place + 1 + 2 * n : place + 3 + 2 * n] for n in range(count)]
        place += 1 + 2 * count
        if step == MOVE:
            rings.append([])
        if count > 1:  # A Bézier curve, by de Casteljau's rule.
            curve = np.array([[rings[-1][-1], *points]])
            for _ in range(count):
                curve = (1 - along) * curve[:, :-1] + along * curve[:, 1:]
            points = curve[:, 0].tolist()
        rings[-1] += points
    return [np.array(ring) for ring in rings]
