"""The files that a batch writes: masks and overlays, the table, and the review."""

import csv
import html
import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import numpy as np
from skimage.segmentation import find_boundaries

from segapp._io.atomic import write_bytes
from segapp._io.display import to_display
from segapp._io.encode import label_png, label_tiff, picture_bytes
from segapp._io.image import SourceImage
from segapp._io.note import note_record
from segapp._io.wording import counted
from segapp._learning.doubt import doubtful
from segapp._measure.files import as_text, write_table
from segapp._measure.measure import Measurement
from segapp._measure.table import Table, concatenated

TABLE_NAME, PAGE_NAME = "measurements.csv", "review.html"
_OVERLAY_SIDE = 2048
_OUTLINE = (255, 230, 0)
_STYLE = (
    "body{font-family:sans-serif}img{width:100%}b{color:#c00}"
    "figure{display:inline-block;margin:8px;width:360px;vertical-align:top}"
)


class ImageResult(NamedTuple):
    """One image or page. `flag` says why it deserves a look, and is empty if it does not."""

    image: str
    page: int | None
    table: Table
    doubt: float
    corrected: bool
    overlay: Path
    flag: str = ""

    @property
    def name(self) -> str:
        return self.image + (f", page {self.page}" if self.page else "")


def result_files(measurement: Measurement, image: SourceImage) -> list[bytes]:
    """An image's class mask, its objects under the table's numbers, and a JPEG with outlines."""
    found = measurement.annotation
    numbers, colours = found.object_map(), {label.id: label.colour for label in found.classes}
    note = note_record(found.classes, pixel_size=found.pixel_size)
    listed = note_record(found.classes, pixel_size=found.pixel_size, objects=found.objects)
    step = -(-max(numbers.shape) // _OVERLAY_SIDE)
    overlay = np.array(to_display(image, step=step)[..., :3])
    overlay[find_boundaries(numbers[::step, ::step], mode="inner")] = _OUTLINE
    return [
        label_png(found.mask, colours, note),
        label_tiff(numbers, found.geometry, listed),
        picture_bytes(overlay, "JPEG"),
    ]


def write_tables(out: Path, results: Sequence[ImageResult]) -> list[ImageResult]:
    """Write the objects' table and the review, and give the results in order with their flags."""
    results = sorted(results, key=lambda result: (result.image, result.page or 0))
    for place in doubtful({place: result.doubt for place, result in enumerate(results)}):
        result = results[place]
        flag = (
            f"the model's doubt is {result.doubt:.0%}" if len(result.table) else "nothing was found"
        )
        results[place] = result._replace(flag=flag)
    write_table(out / TABLE_NAME, concatenated([result.table for result in results]))
    write_bytes(out / "review.csv", _review_table(results).encode())
    write_bytes(out / PAGE_NAME, _review_page(out, results).encode(errors="replace"))
    return results


def _review_table(results: Sequence[ImageResult]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(
        ["image", "page", "count", "median_diameter", "unit", "unlike", "corrected", "doubt"]
    )
    for result in results:
        table, size = result.table, ["", ""]
        if len(table) and (diameter := table.column_of("equivalent_diameter")):
            size = [f"{np.median(table[diameter.name]):.10g}", diameter.unit]
        verdict = result.flag, int(result.corrected), result.doubt
        writer.writerow([as_text(result.image), result.page, len(table), *size, *verdict])
    return text.getvalue()


def _review_page(out: Path, results: Sequence[ImageResult]) -> str:
    """The overlays, with the flagged ones first."""
    lines = [f'<!doctype html><meta charset="utf-8"><title>Review</title><style>{_STYLE}</style>']
    for result in sorted(results, key=lambda result: -result.doubt if result.flag else 0):
        link = quote(os.fsencode(result.overlay.relative_to(out).as_posix()))
        lines.append(
            f'<figure><a href="{link}"><img src="{link}" loading="lazy" alt=""></a><figcaption>'
            f"{html.escape(result.name)}: {counted(len(result.table), 'object')}<br>"
            f"<b>{html.escape(result.flag)}</b></figcaption></figure>"
        )
    return "\n".join(lines)
