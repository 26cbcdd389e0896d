"""A batch as the window runs it: taught by projects, and corrected in them. For worker threads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from segapp._base.errors import SegappError
from segapp._io.project import SUFFIX
from segapp._jobs.batch import Outcome, Place, run_batch
from segapp._jobs.recipe import Recipe, Taught, make_recipe
from segapp._jobs.review import Result
from segapp._model.settings import SolveSettings
from segapp._session.output import finished
from segapp._session.snapshot import Snapshot
from segapp._session.storage.loading import (
    Loaded,
    Unsaved,
    load_image,
    load_project,
    with_annotation,
)
from segapp._session.storage.paths import WORK_FOLDER
from segapp._session.storage.project import load_saved
from segapp._session.tasks import Task


@dataclass(frozen=True)
class Worked:
    """The user's own work on an image of the folder. With a `hindrance`, it cannot be used."""

    project: Path
    snapshot: Snapshot | None
    hindrance: str = ""

    @property
    def teaches(self) -> bool:
        state = self.snapshot.state if self.snapshot else None
        return bool(state and (state.prompts.strokes or any(it.prompts for it in state.objects)))


def place_of(snapshot: Snapshot) -> Place:
    return snapshot.image_path, snapshot.page


def is_whole(snapshot: Snapshot) -> bool:
    """Whether it lists the image's objects, or did until they were deleted."""
    return snapshot.state.objects.next_number > 1


def work_in(folder: Path, first: Snapshot, unsaved: Unsaved) -> list[Worked]:
    """The projects, beside the images or in the folder's data set, that hold any result."""
    places = (folder, folder / WORK_FOLDER)
    projects = {it for place in places for it in place.glob(f"*{SUFFIX}")}
    projects.update(it for it in unsaved if it.parent in places)
    names, found = {it.id: it.name for it in first.classes}, []
    for project in sorted(projects):
        try:
            saved = unsaved.get(project) or load_saved(project)
        except SegappError:
            found.append(Worked(project, None, "cannot be read"))
            continue
        state = saved.state
        if saved.image_path.parent == folder and (state.has_result or is_whole(saved)):
            used = {*state.open_mask.counts, *state.objects.table["class_id"].tolist()}
            same = all(names.get(it) == state.label(it).name for it in used)
            found.append(Worked(project, saved, "" if same else "has other labels"))
    return found


def recipe_from(teachers: Sequence[Snapshot], task: Task) -> Recipe:
    """The first gives the classes and the rules."""
    first = teachers[0]
    taught = [
        Taught(it.read_image(), it.teaching(), it.annotation()) for it in map(finished, teachers)
    ]
    rules = first.state.rules
    return make_recipe(
        taught, first.classes, rules, first.left_out, first.pixel_size, cancelled=task.cancelled
    )


def apply(recipe: Recipe, folder: Path, out: Path, kept: Sequence[Snapshot], task: Task) -> Outcome:
    """Those of `kept` that list their objects are measured as they are."""
    return run_batch(
        recipe,
        folder,
        out,
        progress=lambda done, total, _: task.progress(done, total),
        protect=[it.image_path for it in kept],
        corrected={place_of(it): finished(it).annotation() for it in kept if is_whole(it)},
    )


def load_result(
    result: Result, taught: Snapshot, projects: Mapping[Place, Path], unsaved: Unsaved
) -> Loaded:
    """The user's own work on the image, or else the batch's objects, saved once they are edited."""
    if project := projects.get((result.path, result.page)):
        loaded = load_project(project, unsaved)
    else:
        loaded = load_image(result.path, result.page, unsaved)
    snapshot, model = loaded.snapshot, taught.state
    if is_whole(snapshot) or not snapshot.state.is_blank:
        return loaded
    state = replace(
        snapshot.state,
        labels=model.labels,
        left_out=model.left_out,
        extras=model.extras,
        rules=model.rules,
    )
    state = with_annotation(state, result.annotation(taught.classes))
    # A click is to add one object, and not to look for all that are like it.
    settings = replace(model.settings, mode=SolveSettings().mode, keep_out=True)
    size = None if snapshot.source.pixel_size else model.geometry
    state = replace(state, settings=settings, geometry=size)
    return replace(loaded, snapshot=replace(snapshot, state=state))
