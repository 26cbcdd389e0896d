"""Which slice of a document the canvas shows."""

from collections.abc import Sequence

from segapp._model.box import Shape
from segapp._model.geometry import Geometry
from segapp._model.mask import Mask
from segapp._model.slices import Slice


class Viewpoint:
    """A volume's three slices pass through the voxel `place`, and the one along `axis` is shown.

    An image has no `axis`, and is its own one slice.
    """

    def __init__(self, shape: Shape, geometry: Geometry) -> None:
        self.shape = shape
        self.axis: int | None = None
        if len(shape) > 2:  # A scan opens on an axial slice, whichever way it is stored.
            self.axis = next((axis for axis in range(3) if geometry.view(axis).name == "axial"), 0)
        self.place = [side // 2 for side in shape]

    def slice(self, geometry: Geometry, axis: int | None = None) -> Slice:
        """The slice that is shown, or the one along another `axis`."""
        if (axis := self.axis if axis is None else axis) is None:
            return Slice(self.shape)
        view = geometry.view(axis)
        upright = view.down > view.across, (view.flip_down, view.flip_across)
        return Slice(self.shape, axis, self.place[axis], geometry.spacing, *upright)

    def move_to(self, place: Sequence[float]) -> None:
        """Go to the voxel that is nearest to `place`, which is in array order."""
        sides = zip(place, self.shape, strict=True)
        self.place = [min(max(int(index), 0), length - 1) for index, length in sides]

    def pass_through(self, mask: Mask) -> None:
        """Go to where an object is widest, but stay on this slice if it shows the object."""
        if self.axis is None:
            return
        voxels, index = mask.pixels(), self.place[self.axis]
        counts = voxels.sum(2, dtype="u4")
        sizes = [counts.sum(1), counts.sum(0), voxels[int(counts.sum(1).argmax())].sum(0)]
        self.move_to([low + size.argmax() for low, size in zip(mask.box.start, sizes, strict=True)])
        within = index - mask.box.start[self.axis]
        if 0 <= within < voxels.shape[self.axis] and voxels.take(within, self.axis).any():
            self.place[self.axis] = index
