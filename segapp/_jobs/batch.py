"""Applies what strokes on some images taught to a folder of similar images."""

import hashlib
import json
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, astuple, dataclass, field, replace
from pathlib import Path

import numpy as np

from segapp._base.errors import SegappError
from segapp._base.threads import CORES
from segapp._io.annotation import Annotation, check_same_size
from segapp._io.atomic import check_not_input, make_folder, write_bytes
from segapp._io.export import unique_stems
from segapp._io.folder import images_among
from segapp._io.image import IMAGE_SUFFIXES, PageChoiceError, read_image
from segapp._io.note import note_record
from segapp._io.wording import counted
from segapp._jobs.recipe import Recipe
from segapp._jobs.review import DONE_FOLDER, Result, Traits, overlay_bytes, write_review
from segapp._measure.files import write_table
from segapp._measure.sets import placed
from segapp._measure.table import Column, Table, concatenated
from segapp._model.object import Object

TABLE_NAME = "measurements.csv"
# One solve already uses every core in its kernels; a second fills the gaps between them.
_LOCAL_JOBS = min(CORES, 2)

# Called with the images done, their total, and a line to report if any. Returning True cancels.
Progress = Callable[[int, int, str], object]
# A file, and its page if it has several.
Place = tuple[Path, int | None]


@dataclass
class Outcome:
    done: int = 0
    resumed: int = 0
    objects: int = 0
    skipped: list[str] = field(default_factory=list)
    cancelled: bool = False
    results: list[Result] = field(default_factory=list)

    def __str__(self) -> str:
        text = f"{counted(self.done + self.resumed, 'image')}, {counted(self.objects, 'object')}"
        text += f"; {self.resumed:,} done earlier" * bool(self.resumed)
        return text + f"; {len(self.skipped):,} skipped" * bool(self.skipped)


@dataclass(frozen=True)
class _Done:
    rows: Table
    traits: Traits
    corrected: bool


def run_batch(
    recipe: Recipe,
    folder: Path,
    out: Path,
    *,
    jobs: int | None = None,
    progress: Progress = lambda done, total, line: None,
    protect: Sequence[Path] = (),
    corrected: Mapping[Place, Annotation] | None = None,
) -> Outcome:
    """Write each image's mask, objects and overlay, one table and the review.

    Images done earlier with this recipe are kept. The `corrected` are measured as they are, in
    later runs too. The work goes through joblib, so `joblib.parallel_config` can hand it on.
    """
    import joblib

    images, masks = _list_images(folder)
    outputs = (out, out / "objects", out / "overlays")
    if any(each.is_dir() and each.samefile(folder) for each in outputs):
        raise SegappError("The masks would land among the images; choose another folder for them.")
    outcome = Outcome(
        skipped=[f"Skipped {name}: It is named as another image's mask." for name in masks]
    )
    taught, given = (
        joblib.hash(recipe),
        {(p.resolve(), n): a for (p, n), a in (corrected or {}).items()},
    )
    stems = unique_stems([path.name for path in images])
    todo = [_Ledger(path, None, out, stem) for path, stem in zip(images, stems, strict=True)]
    for ledger in todo:
        for file in ledger.files:
            check_not_input(file, *protect)
    for each in (*outputs, out / DONE_FOLDER):
        make_folder(each)
    done: dict[_Ledger, _Done] = {}
    total = len(todo)
    for line in outcome.skipped or [""]:
        progress(0, total, line)
    run = joblib.Parallel(
        jobs or _LOCAL_JOBS, prefer="threads", return_as="generator_unordered", batch_size=1
    )
    # A stack shows itself when it is opened, and its pages then make a second round.
    while todo and not outcome.cancelled:
        calls, pages = [], []
        for place, ledger in enumerate(todo):
            correction = given.get((ledger.image.resolve(), ledger.page))
            if correction is None and (earlier := ledger.read(taught)):
                done[ledger] = earlier
                outcome.resumed += 1
                continue
            correction = correction or ledger.correction(recipe)
            objects = None if correction is None else (correction.shape, correction.instances())
            calls.append(
                joblib.delayed(_process)(recipe, place, ledger.image, ledger.page, objects)
            )
        if done:
            progress(len(done) + len(outcome.skipped) - len(masks), total, "")
        with closing(run(calls)) as answers:
            for place, answer in answers:
                ledger, line = todo[place], ""
                if isinstance(answer, int):
                    pages += ledger.pages(answer, recipe.page, stems)
                    total += 0 if recipe.page else answer - 1
                elif isinstance(answer, str):
                    line = f"Skipped {ledger.result().name}: {answer}"
                    outcome.skipped.append(line)
                else:
                    ledger.write(taught, *answer)
                    done[ledger] = answer[0]
                    outcome.done += 1
                if progress(len(done) + len(outcome.skipped) - len(masks), total, line):
                    outcome.cancelled = True
                    break
        todo = pages
    outcome.objects = sum(len(it.rows) for it in done.values())
    if not outcome.cancelled:  # A table of only some images would pass for a whole one.
        if not done:
            raise SegappError(f"No image in {folder} could be used; fix those that were skipped.")
        outcome.results = _conclude(recipe, done, out)
    return outcome


def can_resume(out: Path) -> bool:
    return os.path.isdir(out / DONE_FOLDER)  # noqa: PTH112 (never raises)


def _list_images(folder: Path) -> tuple[list[Path], list[str]]:
    """Also the names of the masks that lie among them."""
    try:
        paths = sorted(folder.absolute().iterdir())
    except OSError:
        raise SegappError(f"{folder} is not a folder that can be read; check its name.") from None
    paths = [p for p in paths if p.suffix.lower() in IMAGE_SUFFIXES and p.name[0] != "."]
    if not paths:
        raise SegappError(f"{folder} holds no images; choose the folder that they are in.")
    names = set(images_among([path.name for path in paths]))
    return [p for p in paths if p.name in names], [p.name for p in paths if p.name not in names]


def _process(
    recipe: Recipe,
    place: int,
    path: Path,
    page: int | None,
    given: tuple[tuple[int, int], Sequence[Object]] | None,
) -> tuple[int, tuple[_Done, list[bytes]] | str | int]:
    """An image's results and files, why it was skipped, or its count of pages. Writes nothing."""
    from segapp._io.encode import label_png, label_tiff

    try:
        image = read_image(path, page)
        if given:
            check_same_size("The correction", given[0], image.shape)
        found = recipe.measured(image, given[1] if given else None)
        colours = {label.id: label.colour for label in recipe.classes}
        measured, numbers = found.annotation, found.annotation.object_map()
        note = note_record(recipe.classes, pixel_size=measured.pixel_size)
        listed = note_record(
            recipe.classes, pixel_size=measured.pixel_size, objects=measured.objects
        )
        files = [
            label_png(found.annotation.mask, colours, note),
            label_tiff(numbers, measured.geometry, listed),
            overlay_bytes(image, numbers),
        ]
        traits = Traits.of(image, found.table["area_px"].tolist())
        return place, (_Done(found.table, traits, given is not None), files)
    except PageChoiceError as error:
        return place, error.count if error.count and page is None else str(error)
    except SegappError as error:
        return place, str(error)
    except MemoryError:
        return place, "There is not enough memory for it; close other programs or use --jobs 1."


def _conclude(recipe: Recipe, done: dict["_Ledger", _Done], out: Path) -> list[Result]:
    ledgers = sorted(done, key=lambda it: (it.image, it.page or 0))
    tables = [placed(done[each].rows, each.image.name, page=each.page) for each in ledgers]
    write_table(out / TABLE_NAME, concatenated(tables))
    usual = float(np.median([len(it.rows) for it in done.values()]))
    results = []
    for ledger in ledgers:
        it = done[ledger]
        diameter = it.rows.column_of("equivalent_diameter")
        assert diameter is not None
        sizes = it.rows[diameter.name].tolist()
        results.append(
            replace(
                ledger.result(),
                count=len(sizes),
                median=float(np.median(sizes)) if sizes else None,
                unit=diameter.unit if sizes else "",
                unlike="" if it.corrected else it.traits.unlike(recipe.usual, usual),
                corrected=it.corrected,
            )
        )
    write_review(out, results)
    return results


class _Ledger:
    """Remembers one finished image, for as long as it, its files and the recipe stay the same."""

    def __init__(self, image: Path, page: int | None, out: Path, stem: str) -> None:
        self.image, self.page, self._out, self._stem = image, page, out, stem
        self.files = out / f"{stem}.png", out / f"objects/{stem}.tif", out / f"overlays/{stem}.jpg"
        digest = hashlib.sha256(f"{image.name}/{page}".encode(errors="replace")).hexdigest()[:32]
        self._path = out / DONE_FOLDER / digest
        self._stamp = _stamp(image)

    def pages(self, count: int, only: int | None, stems: Sequence[str]) -> list["_Ledger"]:
        if only:
            return [_Ledger(self.image, only, self._out, self._stem)]
        stem = f"{self._stem}-page"
        while any(other.casefold().startswith(stem.casefold()) for other in stems):
            stem += "_"
        names = {page: f"{stem}{page:0{len(str(count))}}" for page in range(1, count + 1)}
        return [_Ledger(self.image, page, self._out, name) for page, name in names.items()]

    def result(self) -> Result:
        return Result(self.image, self.page, 0, None, "", "", False, *self.files)

    def read(self, taught: str) -> _Done | None:
        try:
            record = self._record()
            if record["taught"] == taught and record["sizes"] == [
                _stamp(f)[:1] for f in self.files
            ]:
                rows = Table.of((Column(*fields), cells) for fields, cells in record["table"])
                return _Done(rows, Traits(**record["traits"]), record["corrected"])
        except (TypeError, LookupError):
            pass
        return None

    def correction(self, recipe: Recipe) -> Annotation | None:
        """An earlier run's, unless its files have been deleted."""
        if self._record().get("corrected") and all(file.exists() for file in self.files[:2]):
            return self.result().annotation(recipe.classes)
        return None

    def write(self, taught: str, done: _Done, contents: list[bytes]) -> None:
        for file, content in zip(self.files, contents, strict=True):
            write_bytes(file, content)
        record = {"image": self._stamp, "taught": taught, "sizes": [[len(x)] for x in contents]}
        table = [(astuple(column), cells.tolist()) for column, cells in done.rows.entries()]
        found = {"table": table, "traits": asdict(done.traits), "corrected": done.corrected}
        write_bytes(self._path, json.dumps(record | found).encode())

    def _record(self) -> dict:
        try:
            record = json.loads(self._path.read_bytes())
            return record if record["image"] == self._stamp else {}
        except (OSError, ValueError, TypeError, LookupError):
            return {}


def _stamp(path: Path) -> list[int]:
    try:
        status = path.stat()
    except OSError:
        return []
    return [status.st_size, status.st_mtime_ns]
