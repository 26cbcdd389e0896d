"""The choices that a project keeps for its cut-out."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, ClassVar

from PIL import ImageColor

from segapp._base.errors import SegappError

MOST_CHANGE = 200  # Pixels of feathering, growing or shrinking.


@dataclass(frozen=True)
class CutoutRules:
    """The settings of a cut-out, with lengths in pixels.

    `edge` is how far the soft edge may reach from the mask's; 0 finds that out. Each of `refine`
    is a stroke of the refine brush, [width, x, y, x, y, ...], which erases if the width is
    negative. A negative `grow` shrinks. `background` is "" for none, "#rrggbb", or a photo's path.
    """

    key: ClassVar[str] = "cutout"  # Among a project's extras.
    soft: bool = True
    edge: int = 0
    refine: tuple[Any, ...] = ()
    fill_holes: bool = False
    grow: int = 0
    feather: int = 0
    background: str = ""
    alpha: bool = False
    crop: bool = False

    @classmethod
    def of(cls, extras: Mapping[str, Any]) -> "CutoutRules":
        """Read them from a project's extras. A missing entry takes its default."""
        kept = extras.get(cls.key) or {}
        try:
            usual = asdict(cls()).items()
            return cls(**{key: type(value)(kept[key]) for key, value in usual if key in kept})
        except (TypeError, ValueError):
            raise SegappError(
                "The project's cutout settings are damaged; set them again."
            ) from None

    def record(self) -> dict[str, Any]:
        """The form that goes into JSON."""
        return asdict(self) | {"refine": list(self.refine)}

    @property
    def photo(self) -> Path | None:
        """The path of the background, if that is a photo."""
        is_photo = self.background and not colour_named(self.background)
        return Path(self.background) if is_photo else None

    @property
    def of_matte(self) -> "CutoutRules":
        """The rules reduced to those that the slow step, the matting, depends on."""
        return CutoutRules(self.soft, self.edge, self.refine, self.fill_holes)


def colour_named(text: str) -> str | None:
    """A colour in any form that CSS has, as #rrggbb. None for any other text."""
    try:
        return "#{:02x}{:02x}{:02x}".format(*ImageColor.getrgb(text.strip())[:3])
    except ValueError:
        return None
