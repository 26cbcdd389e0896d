"""A loaded image with all that is needed to show it at once."""

import math
from dataclasses import dataclass, replace
from typing import Any

from segapp._base.limits import check_memory
from segapp._gui.canvas.picture import Picture
from segapp._io.display import ChannelLook, channel_looks, composite
from segapp._model.state import State
from segapp._session.solve.warmup import LazyCache
from segapp._session.storage.loading import Loaded

# The display copy, and the packed picture with its halvings.
_BYTES_PER_PIXEL = 10


@dataclass(frozen=True, eq=False)
class Opened:
    loaded: Loaded
    picture: Picture
    looks: tuple[ChannelLook, ...]
    subject: LazyCache

    @staticmethod
    def of(loaded: Loaded) -> "Opened":
        """Prepare the first picture. It is slow, so call it on a worker thread."""
        snapshot = loaded.snapshot
        image = first = snapshot.read_image()
        looks = channel_looks(image)
        if image.is_volume:
            first = image.cut(0, 0)  # It stands in until the slice that is wanted is drawn.
            if (
                image.pixels.dtype == "uint8"
            ):  # Scans are seldom scaled to fill a byte, as photos are.
                brightest = max(float(image.pixels[:, ::7].max()), 1)
                looks = tuple(replace(look, limits=(0, brightest)) for look in looks)
        check_memory(_BYTES_PER_PIXEL * math.prod(first.shape), "Showing this image")
        snapshot.state.ready_to_draw()
        _ = image.is_grey  # The status bar asks, and on a grey image the answer is slow.
        return Opened(loaded, Picture(composite(first, looks)), looks, LazyCache(image))

    def changed(self, state: State | None = None, **changes: Any) -> "Opened":
        """A copy with another state, or with other fields of `loaded`."""
        snapshot = self.loaded.snapshot
        snapshot = replace(snapshot, state=state or snapshot.state)
        return replace(self, loaded=replace(self.loaded, snapshot=snapshot, **changes))
