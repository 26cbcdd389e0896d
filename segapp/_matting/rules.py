"""The choices that a project keeps for its cut-out."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from PIL import ImageColor

from segapp._measure.rules import Kept

MOST_CHANGE = 200  # Pixels of feathering, growing or shrinking.


@dataclass(frozen=True)
class CutoutRules(Kept):
    """Lengths are in pixels.

    `edge` is how far the soft edge may reach from the mask's; 0 finds that out. Each of `refine`
    is a stroke of the refine brush, [width, x, y, x, y, ...], which erases if the width is
    negative. A negative `grow` shrinks. `background` is "" for none, "#rrggbb", or a photo's path.
    """

    key = "cutout"
    soft: bool = True
    edge: int = 0
    refine: tuple[Any, ...] = ()
    fill_holes: bool = False
    grow: int = 0
    feather: int = 0
    background: str = ""
    alpha: bool = False
    crop: bool = False

    @property
    def photo(self) -> Path | None:
        """The background, if it is one."""
        is_photo = self.background and not colour_named(self.background)
        return Path(self.background) if is_photo else None

    @property
    def of_matte(self) -> "CutoutRules":
        """Only what the slow step, the matting, depends on."""
        return CutoutRules(self.soft, self.edge, self.refine, self.fill_holes)


def colour_named(text: str) -> str | None:
    """As #rrggbb, if `text` is a colour in any form that CSS has."""
    try:
        return "#{:02x}{:02x}{:02x}".format(*ImageColor.getrgb(text.strip())[:3])
    except ValueError:
        return None
