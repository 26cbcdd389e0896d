"""A batch: a model's proposals for a folder's images, measured, with all results in another folder.

The images' folder is only read. Each image's proposals are saved as a project among the results,
from which a later run resumes.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from segapp._base.errors import SegappError
from segapp._io.atomic import check_not_input, make_folder, write_bytes
from segapp._io.channels import named_like
from segapp._io.export import unique_stems
from segapp._io.folder import images_among
from segapp._io.image import IMAGE_SUFFIXES, PageChoiceError
from segapp._io.project import SUFFIX
from segapp._measure.sets import placed
from segapp._model.accepting import accepted
from segapp._model.geometry import Geometry
from segapp._model.objects import Objects
from segapp._model.proposals import propose
from segapp._model.regions import connected_objects
from segapp._model.state import State
from segapp._segment.image.cache import ImageCache
from segapp._session.batch_report import ImageResult, result_files, write_tables
from segapp._session.batch_settings import BatchSettings
from segapp._session.dataset import Dataset, has_index
from segapp._session.measuring import measured
from segapp._session.output import finished
from segapp._session.parallel import answers
from segapp._session.proposing import proposals_in
from segapp._session.snapshot import Snapshot
from segapp._session.storage.loading import load_image
from segapp._session.storage.paths import stamp_of
from segapp._session.storage.project import load_saved, save_snapshot

_PROJECTS, _KEY = ".segapp-batch", "batch"

# Called with the images done, their total, and a line to report if there is one.
Progress = Callable[[int, int, str], object]


@dataclass
class Outcome:
    """A run's `results`, of which so many were `resumed`. `stale` names results of other images."""

    results: list[ImageResult] = field(default_factory=list)
    resumed: int = 0
    skipped: int = 0
    stale: list[str] = field(default_factory=list)


class _Entry(NamedTuple):
    """An image or a page, and the stem of its files in the folder `out`."""

    image: Path
    page: int | None
    out: Path
    stem: str

    @property
    def files(self) -> tuple[Path, ...]:
        """Its class mask, its objects and its overlay."""
        names = f"{self.stem}.png", f"objects/{self.stem}.tif", f"overlays/{self.stem}.jpg"
        return tuple(self.out / name for name in names)

    @property
    def project(self) -> Path:
        return self.out / _PROJECTS / f"{self.stem}{SUFFIX}"

    @property
    def name(self) -> str:
        return self.image.name + (f", page {self.page}" if self.page else "")

    def pages(self, count: int, only: int | None, stems: Sequence[str]) -> list["_Entry"]:
        if only:
            return [self._replace(page=only)]
        stem = f"{self.stem}-page"
        while any(other.casefold().startswith(stem.casefold()) for other in stems):
            stem += "_"
        pages = range(1, count + 1)
        return [self._replace(page=page, stem=f"{stem}{page:0{len(str(count))}}") for page in pages]


class _Answer(NamedTuple):
    """A worker's result, with the project and files to write unless they are there already."""

    result: ImageResult
    snapshot: Snapshot | None = None
    contents: Sequence[bytes] = ()


def run_batch(
    settings: BatchSettings,
    folder: Path,
    out: Path,
    *,
    page: int | None = None,
    jobs: int | None = None,
    progress: Progress = lambda done, total, line: None,
    protect: Sequence[Path] = (),
) -> Outcome:
    """Write each image's mask, objects and overlay, and then the table and the review."""
    images, masks = _list_images(folder)
    outputs = (out, out / "objects", out / "overlays")
    if any(output.is_dir() and output.samefile(folder) for output in outputs):
        raise SegappError("The masks would land among the images; choose another folder for them.")
    stems = unique_stems([path.name for path in images])
    todo = [_Entry(path, None, out, stem) for path, stem in zip(images, stems, strict=True)]
    for file in (file for entry in todo for file in entry.files):
        check_not_input(file, *protect)
    for output in (*outputs, out / _PROJECTS):
        make_folder(output)
    outcome, done, total = Outcome(skipped=len(masks)), 0, len(todo)
    progress(
        0,
        total,
        "\n".join(f"Skipped {name}: It is named as another image's mask." for name in masks),
    )
    approved = Dataset(folder).done if has_index(folder) else frozenset()
    # A stack shows itself when it is opened, and its pages then make a second round.
    while todo:
        pages: list[_Entry] = []
        with closing(answers(_calls(settings, todo, approved), jobs)) as found:
            for entry, answer in found:
                if isinstance(answer, int):
                    pages += entry.pages(answer, page, stems)
                    total += 0 if page else answer - 1
                    continue
                done += 1
                progress(done, total, _saved(entry, answer, outcome))
        todo = pages
    if not outcome.results:
        raise SegappError(f"No image in {folder} could be used; fix those that were skipped.")
    outcome.results = write_tables(out, outcome.results)
    current = {result.overlay for result in outcome.results}
    outcome.stale = sorted(
        path.stem for path in (out / "overlays").glob("*.jpg") if path not in current
    )
    return outcome


def _list_images(folder: Path) -> tuple[list[Path], list[str]]:
    """The images directly in a folder, and the names of the masks that lie among them."""
    try:
        paths = sorted(folder.absolute().iterdir())
    except OSError:
        raise SegappError(f"{folder} is not a folder that can be read; check its name.") from None
    paths = [p for p in paths if p.suffix.lower() in IMAGE_SUFFIXES and p.name[0] != "."]
    if not paths:
        raise SegappError(f"{folder} holds no images; choose the folder that they are in.")
    names = set(images_among([path.name for path in paths]))
    return [p for p in paths if p.name in names], [p.name for p in paths if p.name not in names]


def _calls(
    settings: BatchSettings, entries: Sequence[_Entry], approved: Collection[str]
) -> Iterator[tuple[_Entry, Callable[[], _Answer | int]]]:
    for entry in entries:
        is_done = entry.image.name in approved and entry.page in (None, 1)
        yield entry, partial(_answer, settings, entry, is_done, _earlier(entry))


def _earlier(entry: _Entry) -> Snapshot | None:
    """The project of an earlier run, if its files are still as that run wrote them."""
    with suppress(SegappError, OSError):
        saved = load_saved(entry.project)
        if saved.extras.get(_KEY, {}).get("sizes") == [file.stat().st_size for file in entry.files]:
            return saved
    return None


def _answer(
    settings: BatchSettings, entry: _Entry, is_done: bool, earlier: Snapshot | None
) -> _Answer | int:
    """One image's results, or the number of pages if it is a stack. It writes nothing."""
    try:
        loaded = load_image(entry.image, entry.page, {})
    except PageChoiceError as error:
        if error.count and entry.page is None:
            return error.count
        raise
    own = loaded.snapshot
    made_from = [settings.digest, own.source.sha256, entry.page, is_done, stamp_of(loaded.project)]
    if earlier and earlier.extras[_KEY].get("from") == made_from:
        snapshot, record = replace(own, state=earlier.state), earlier.extras[_KEY]
    else:
        earlier, (snapshot, record) = None, _proposed(settings, own, is_done)
    measurement = measured(snapshot)
    table = placed(measurement.table, entry.image.name, page=entry.page)
    result = ImageResult(
        entry.image.name, entry.page, table, record["doubt"], record["corrected"], entry.files[2]
    )
    if earlier:
        return _Answer(result)
    contents = result_files(measurement, snapshot.read_image())
    record |= {"from": made_from, "sizes": [len(content) for content in contents]}
    state = replace(snapshot.state, extras={**snapshot.extras, _KEY: record})
    return _Answer(result, replace(snapshot, state=state, image=None), contents)


def _proposed(settings: BatchSettings, own: Snapshot, is_done: bool) -> tuple[Snapshot, dict]:
    """An image under the batch's settings, with what a person decided there and the proposals."""
    state, names = own.state, {label.id: label.name for label in settings.labels}
    used = {*state.objects.table["class_id"].tolist(), *state.open_mask.counts}
    if any(names.get(class_id) != state.label(class_id).name for class_id in used):
        state, is_done = State.blank(own.shape), False  # That work is for another purpose.
    elif is_done:
        state = accepted(finished(own).state)
    kept = [
        obj for obj in state.objects if is_done or not (obj.is_proposed or obj.owed or obj.is_open)
    ]
    known = (
        settings.known.get(ImageCache(own.read_image().without_gaps).digest)
        if settings.known
        else None
    )
    size = None if own.source.pixel_size else settings.pixel_size
    state = replace(
        state.closed(Objects(own.shape).changed(kept if known is None else known)),
        labels=settings.labels,
        rules=settings.rules,
        left_out=settings.left_out,
        geometry=Geometry.of_pixel_size(size) if size else state.geometry,
        extras=named_like(own.read_image(), state.extras, settings.channel_names),
    )
    snapshot, doubt = replace(own, state=state), 0.0
    if not is_done and known is None:
        objects, doubt = proposals_in(settings.model, snapshot)
        if not settings.rules.split:
            found = replace(snapshot, state=state.closed(Objects(own.shape).changed(objects)))
            objects = connected_objects(found.annotation(with_dropped=True).mask)
        snapshot = replace(own, state=propose(state, "model", objects))
    return snapshot, {"doubt": doubt, "corrected": bool(is_done or kept or state.rejected)}


def _saved(entry: _Entry, answer: _Answer | str, outcome: Outcome) -> str:
    """Write and count one answer, and give the line to report."""
    if isinstance(answer, str):
        outcome.skipped += 1
        return f"Skipped {entry.name}: {answer}"
    if answer.snapshot:
        for file, content in zip(entry.files, answer.contents, strict=True):
            write_bytes(file, content)
        save_snapshot(answer.snapshot, entry.project)
    outcome.resumed += not answer.snapshot
    outcome.results.append(answer.result)
    return ""
