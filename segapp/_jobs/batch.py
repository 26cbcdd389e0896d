"""Applies what one image's strokes taught to a folder of similar images."""

import hashlib
import json
import os
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from segapp._base.errors import SegappError
from segapp._base.threads import CORES
from segapp._io.annotation import Annotation, LabelClass
from segapp._io.atomic import check_not_input, make_folder, write_bytes
from segapp._io.export import unique_stems
from segapp._io.image import IMAGE_SUFFIXES, SourceImage, read_image
from segapp._io.note import note_record
from segapp._io.pixel_size import PixelSize
from segapp._jobs.measure import Row, counted, measure, rectangles
from segapp._jobs.rules import MeasureRules
from segapp._jobs.table import table_text

if TYPE_CHECKING:
    from segapp._segment.lesson import Lesson
    from segapp._segment.request import Request

TABLE_NAME = "measurements.csv"
_DONE_FOLDER = ".segapp-batch"
# One solve already uses every core in its kernels; a second fills the gaps between them.
_LOCAL_JOBS = min(CORES, 2)

# Called with the images done, their total, and a line to report if any. Returning True cancels.
Progress = Callable[[int, int, str], object]


@dataclass(frozen=True)
class Recipe:
    """All that a worker needs. `pixel_size` is for images that record none of their own."""

    lesson: "Lesson"
    classes: tuple[LabelClass, ...]
    rules: MeasureRules
    left_out: tuple[Sequence[int], ...] = ()
    pixel_size: PixelSize | None = None
    page: int | None = None


@dataclass
class Outcome:
    done: int = 0
    resumed: int = 0
    objects: int = 0
    skipped: list[str] = field(default_factory=list)
    cancelled: bool = False

    def __str__(self) -> str:
        text = f"{counted(self.done + self.resumed, 'image')}, {counted(self.objects, 'object')}"
        text += f"; {self.resumed:,} done earlier" * bool(self.resumed)
        return text + f"; {len(self.skipped):,} skipped" * bool(self.skipped)


def make_recipe(
    image: SourceImage,
    teaching: "Request",
    classes: Sequence[LabelClass],
    rules: MeasureRules,
    left_out: Sequence[Sequence[int]] = (),
    pixel_size: PixelSize | None = None,
) -> Recipe:
    from segapp._segment.image.cache import Prepared
    from segapp._segment.lesson import learn

    lesson = learn([(Prepared(image.pixels), teaching)])
    # Split strokes and a file's own calibration belong to that one image.
    drawn = None if pixel_size == image.pixel_size else pixel_size
    return Recipe(
        lesson, tuple(classes), replace(rules, cuts=()), tuple(left_out), drawn, image.page
    )


def run_batch(
    recipe: Recipe,
    folder: Path,
    out: Path,
    *,
    jobs: int | None = None,
    progress: Progress = lambda done, total, line: None,
    protect: Sequence[Path] = (),
) -> Outcome:
    """Write a mask for each image and one table. Images done earlier with this recipe are kept.

    The work goes through joblib, so `joblib.parallel_config` can hand it to another backend.
    """
    import joblib

    images = _list_images(folder)
    if out.is_dir() and out.samefile(folder):
        raise SegappError("The masks would land among the images; choose another folder for them.")
    masks = [out / f"{stem}.png" for stem in unique_stems([path.name for path in images])]
    for mask in masks:
        check_not_input(mask, *protect)
    make_folder(out / _DONE_FOLDER)
    taught = joblib.hash(recipe)
    ledgers = [_Ledger(image, mask, taught) for image, mask in zip(images, masks, strict=True)]
    tables = {i: rows for i, ledger in enumerate(ledgers) if (rows := ledger.read()) is not None}
    outcome = Outcome(resumed=len(tables))
    progress(len(tables), len(images), "")

    todo = [i for i in range(len(images)) if i not in tables]
    calls = (joblib.delayed(_process)(recipe, i, images[i]) for i in todo)
    run = joblib.Parallel(
        jobs or _LOCAL_JOBS, prefer="threads", return_as="generator_unordered", batch_size=1
    )
    with closing(run(calls)) as answers:
        for place, answer in answers:
            line = ""
            if isinstance(answer, str):
                line = f"Skipped {images[place].name}: {answer}"
                outcome.skipped.append(line)
            else:
                ledgers[place].write(*answer)
                tables[place] = answer[1]
                outcome.done += 1
            if progress(len(tables) + len(outcome.skipped), len(images), line):
                outcome.cancelled = True
                break
    if not tables and not outcome.cancelled:
        raise SegappError(f"No image in {folder} could be used; fix those that were skipped.")
    names = [images[i].name for i in sorted(tables) for _ in tables[i]]
    rows = [row for i in sorted(tables) for row in tables[i]]
    outcome.objects = len(rows)
    if not outcome.cancelled:  # A table of only some images would pass for a whole one.
        write_bytes(out / TABLE_NAME, table_text(rows, images=names).encode())
    return outcome


def can_resume(out: Path) -> bool:
    return os.path.isdir(out / _DONE_FOLDER)  # noqa: PTH112 (never raises)


def _list_images(folder: Path) -> list[Path]:
    try:
        paths = sorted(folder.absolute().iterdir())
    except OSError:
        raise SegappError(f"{folder} is not a folder that can be read; check its name.") from None
    paths = [p for p in paths if p.suffix.lower() in IMAGE_SUFFIXES and p.name[0] != "."]
    if not paths:
        raise SegappError(f"{folder} holds no images; choose the folder that they are in.")
    return paths


def _process(recipe: Recipe, place: int, path: Path) -> tuple[int, tuple[bytes, list[Row]] | str]:
    """One image's mask as a PNG and its rows, or why it was skipped. Writes nothing."""
    from segapp._io.encode import label_png
    from segapp._io.image import PageChoiceError
    from segapp._segment.lesson import apply_lesson

    try:
        try:
            image = read_image(path)
        except PageChoiceError:
            image = read_image(path, recipe.page)
        excluded = rectangles(image.pixels.shape, recipe.left_out) if recipe.left_out else None
        mask = apply_lesson(recipe.lesson, image.pixels, excluded=excluded).labels
        size = image.pixel_size or recipe.pixel_size
        annotation = Annotation(mask, recipe.classes, pixel_size=size, image=image)
        rows = measure(annotation, recipe.rules, recipe.left_out).rows
        colours = {label.id: label.colour for label in recipe.classes}
        return place, (label_png(mask, colours, note_record(recipe.classes, pixel_size=size)), rows)
    except SegappError as error:
        return place, str(error)
    except MemoryError:
        return place, "There is not enough memory for it; close other programs or use --jobs 1."


class _Ledger:
    """Remembers one finished image, for as long as it, its mask and the recipe stay the same."""

    def __init__(self, image: Path, mask: Path, taught: str) -> None:
        self._mask = mask
        digest = hashlib.sha256(image.name.encode(errors="replace")).hexdigest()[:32]
        self._path = mask.parent / _DONE_FOLDER / digest
        self._source = [taught, *_stamp(image)]

    def read(self) -> list[Row] | None:
        try:
            record = json.loads(self._path.read_bytes())
            if record["source"] == self._source and record["mask"] == _stamp(self._mask)[:1]:
                return [Row(**row) for row in record["rows"]]
        except (OSError, ValueError, TypeError, LookupError):
            pass
        return None

    def write(self, png: bytes, rows: list[Row]) -> None:
        write_bytes(self._mask, png)
        record = {"source": self._source, "mask": [len(png)], "rows": list(map(asdict, rows))}
        write_bytes(self._path, json.dumps(record).encode())


def _stamp(path: Path) -> list[int]:
    try:
        status = path.stat()
    except OSError:
        return []
    return [status.st_size, status.st_mtime_ns]
