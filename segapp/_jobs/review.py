"""What a batch ends in: an overlay and a count for each image, with the unlike ones flagged."""

import csv
import html
import io
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from segapp._base.pixel_size import convert
from segapp._io.annotation import Annotation, LabelClass
from segapp._io.atomic import write_bytes
from segapp._io.channels import channel_values
from segapp._io.image import SourceImage, decode, full_scale
from segapp._io.wording import counted
from segapp._measure.files import as_text
from segapp._model.regions import numbered_objects

DONE_FOLDER = ".segapp-batch"
PAGE_NAME = "review.html"
_OVERLAY_SIDE = 2048
_OUTLINE = (255, 230, 0)


@dataclass(frozen=True)
class Traits:
    """The `level` and `spread` of an image's values, and its objects' median diameter in pixels."""

    level: float
    spread: float
    nanometres: float | None
    diameter: float | None
    count: int

    @classmethod
    def of(cls, image: SourceImage, areas: Sequence[int]) -> "Traits":
        values, size = channel_values(image), image.pixel_size
        step = 1 + int(np.sqrt(values[..., 0].size / 100_000))
        grey = values[::step, ::step].mean(axis=2, dtype=float) / full_scale(values)
        low, level, high = np.percentile(grey, [0.2, 50, 99.8]).tolist()
        diameter = float(np.median(np.sqrt(4 * np.array(areas) / np.pi))) if areas else None
        return cls(
            level,
            high - low,
            convert(size, size.unit, "nm") if size else None,
            diameter,
            len(areas),
        )

    def unlike(self, taught: Sequence["Traits"], count: float) -> str:
        """How it differs from the most like of the taught images; `count` is the batch's usual."""
        reasons = min((self._differences(it) for it in taught), key=len)
        if not self.count:
            reasons.insert(0, "nothing was found")
        elif _far(self.count + 2, count + 2, 3):
            reasons.insert(0, f"far {'more' if self.count > count else 'fewer'} objects than usual")
        return "; ".join(reasons)

    def _differences(self, taught: "Traits") -> list[str]:
        reasons = []
        if _far(self.nanometres, taught.nanometres, 1.25):
            reasons.append("another magnification")
        if self.diameter and taught.diameter and _far(self.diameter, taught.diameter, 1.5):
            reasons.append(f"objects {self.diameter / taught.diameter:.1f} times as wide as taught")
        if abs(self.level - taught.level) > 0.5 * taught.spread:
            reasons.append("much brighter" if self.level > taught.level else "much darker")
        if _far(self.spread + 1e-12, taught.spread + 1e-12, 2.2):
            reasons.append(f"far {'more' if self.spread > taught.spread else 'less'} contrast")
        return reasons


@dataclass(frozen=True)
class Result:
    """One image or page. `unlike` says why it deserves a look, and is empty if it does not."""

    path: Path
    page: int | None
    count: int
    median: float | None
    unit: str
    unlike: str
    corrected: bool
    mask: Path
    objects: Path
    overlay: Path

    @property
    def name(self) -> str:
        return self.path.name + (f", page {self.page}" if self.page else "")

    def annotation(self, classes: Sequence[LabelClass]) -> Annotation:
        """Its objects, under the table's numbers."""
        numbers, mask = decode(self.objects).samples, decode(self.mask).samples
        objects = numbered_objects(numbers.reshape(numbers.shape[:2]), mask.reshape(mask.shape[:2]))
        return Annotation.of_objects(
            mask.shape, objects, classes, image_path=self.path, page=self.page
        )


def overlay_bytes(image: SourceImage, numbers: NDArray[np.integer]) -> bytes:
    """A JPEG of the image with each object's outline."""
    from skimage.segmentation import find_boundaries

    from segapp._io.display import to_display
    from segapp._io.encode import picture_bytes

    step = -(-max(numbers.shape) // _OVERLAY_SIDE)
    picture = np.array(to_display(image, step=step)[..., :3])
    picture[find_boundaries(numbers[::step, ::step], mode="inner")] = _OUTLINE
    return picture_bytes(picture, "JPEG")


def write_review(out: Path, results: Sequence[Result]) -> None:
    """As a table, as a page of pictures with the flagged ones first, and for the window."""
    table = io.StringIO()
    writer = csv.writer(table)
    writer.writerow(["image", "page", "count", "median_diameter", "unit", "unlike", "corrected"])
    for it in results:
        median = "" if it.median is None else f"{it.median:.10g}"
        name = as_text(it.path.name)
        writer.writerow([name, it.page, it.count, median, it.unit, it.unlike, int(it.corrected)])
    write_bytes(out / "review.csv", table.getvalue().encode())
    figures = []
    for it in sorted(results, key=lambda it: not it.unlike):
        link = quote(os.fsencode(it.overlay.relative_to(out).as_posix()))
        figures.append(
            f'<figure><a href="{link}"><img src="{link}" loading="lazy" alt=""></a><figcaption>'
            f"{html.escape(it.name)}: {counted(it.count, 'object')}<br><b>{it.unlike}</b>"
            "</figcaption></figure>"
        )
    style = "body{font-family:sans-serif}figure{display:inline-block;margin:8px;width:360px;"
    style += "vertical-align:top}img{width:100%}b{color:#c00}"
    head = f'<!doctype html><meta charset="utf-8"><title>Review</title><style>{style}</style>'
    write_bytes(out / PAGE_NAME, "\n".join([head, *figures]).encode(errors="replace"))


def _far(value: float | None, usual: float | None, factor: float) -> bool:
    return bool(value and usual and max(value / usual, usual / value) > factor)
