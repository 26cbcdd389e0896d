"""A loaded image with all that is needed to show it at once."""

import math
from dataclasses import dataclass, replace
from typing import Any

from segapp._base.limits import check_memory
from segapp._gui.canvas.picture import Picture
from segapp._io.display import ChannelLook, channel_looks, composite
from segapp._session.document.state import State
from segapp._session.solve.warmup import Subject
from segapp._session.storage.loading import Loaded

# The display copy, and the packed picture with its halvings.
_BYTES_PER_PIXEL = 10


@dataclass(frozen=True, eq=False)
class Opened:
    loaded: Loaded
    picture: Picture
    looks: tuple[ChannelLook, ...]
    subject: Subject

    @staticmethod
    def of(loaded: Loaded) -> "Opened":
        """Slow: call it on a worker thread."""
        image = loaded.snapshot.read_image()
        stack, looks = loaded.snapshot.source.stack, channel_looks(image)
        if loaded.snapshot.source.is_volume and image.pixels.dtype == "uint8":
            # Scans are seldom scaled to fill a byte, as photos are.
            brightest = max(float(image.pixels[::7].max()), 1)
            looks = tuple(replace(it, limits=(0, brightest)) for it in looks)
        first = (
            replace(image, pixels=image.pixels[: len(image.pixels) // stack.depth])
            if stack
            else image
        )
        check_memory(_BYTES_PER_PIXEL * math.prod(first.pixels.shape[:2]), "Showing this image")
        picture = Picture(composite(first, looks))
        return Opened(loaded, picture, looks, Subject(image.pixels))

    def changed(self, state: State | None = None, **changes: Any) -> "Opened":
        """This with another state, or other fields of `loaded`."""
        snapshot = self.loaded.snapshot
        snapshot = replace(snapshot, state=state or snapshot.state)
        return replace(self, loaded=replace(self.loaded, snapshot=snapshot, **changes))
