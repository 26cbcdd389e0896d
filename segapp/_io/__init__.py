"""Files in and out. Import its modules one by one: the first window needs only the light ones."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from segapp._io.image import read_image

__all__ = ["read_image"]


def __getattr__(name: str) -> object:
    if name == "read_image":
        from segapp._io.image import read_image

        return read_image
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
