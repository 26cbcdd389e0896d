"""The `segapp batch` command, which applies one project's strokes to a folder."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from segapp._base.errors import SegappError
from segapp._cli.channels import chosen_channels
from segapp._cli.cluster import cluster
from segapp._cli.inputs import open_project, with_flags
from segapp._cli.terminal import say, show
from segapp._cli.waiting import doing, progress
from segapp._io.wording import counted, some
from segapp._model.box import Box
from segapp._session.batch import Outcome, run_batch
from segapp._session.batch_report import PAGE_NAME, TABLE_NAME
from segapp._session.batch_settings import settings_from
from segapp._session.measuring import under_rules
from segapp._session.proposing import nesting_notes

if TYPE_CHECKING:
    from segapp._session.snapshot import Snapshot

_MOST_LINES = 20


def run(arguments: Namespace) -> None:
    saved = map(_project, arguments.projects)
    projects = [under_rules(each, with_flags(each.state.rules, arguments)) for each in saved]
    first = projects[0]
    for project in projects[1:]:
        names = {label.id: label.name for label in first.classes}
        if any(names.get(label.id) != label.name for label in project.classes):
            raise SegappError(
                f"The projects of {first.image_path.name} and {project.image_path.name} have "
                "different labels; give them the same names and ids."
            )
    channels = None
    if arguments.channels is not None:
        channels = chosen_channels(arguments.channels, first.read_image())
    for note in nesting_notes(projects):
        say(note)
    doing("Learning from the strokes")
    settings = settings_from(projects, arguments.prior, channels)
    settings = replace(
        settings,
        left_out=(*settings.left_out, *map(Box.of_rect, arguments.leave_out)),
        pixel_size=arguments.pixel_size or settings.pixel_size,
    )
    with cluster(arguments.scheduler) as threads, progress("Images") as advance:

        def report(done: int, total: int, line: str) -> None:
            advance(done, total)
            if line:
                say(line)

        outcome = run_batch(
            settings,
            arguments.folder,
            arguments.output,
            page=arguments.page,
            jobs=arguments.jobs or threads,
            progress=report,
            protect=[project.image_path for project in projects],
        )
    _conclude(outcome, arguments.output)


def _conclude(outcome: Outcome, out: Path) -> None:
    objects = sum(len(result.table) for result in outcome.results)
    text = f"{counted(len(outcome.results), 'image')}, {counted(objects, 'object')}"
    text += f"; {outcome.resumed:,} done earlier" * bool(outcome.resumed)
    text += f"; {outcome.skipped:,} skipped" * bool(outcome.skipped)
    show(f"Wrote {out / TABLE_NAME}: {text}")
    if outcome.stale:
        show(
            f"{out} still holds an earlier run's masks for {some(outcome.stale)}, which the table "
            "leaves out; delete them if they are not wanted."
        )
    flagged = sorted(
        (result for result in outcome.results if result.flag), key=lambda result: -result.doubt
    )
    for result in flagged[:_MOST_LINES]:
        show(f"Look at {result.name}: {result.flag}")
    show(f"Review the outlines in {out / PAGE_NAME}; {len(flagged):,} flagged")


def _project(path: Path) -> "Snapshot":
    if (project := open_project(path)) is None:
        raise SegappError(
            f"{path} is not a project; paint strokes on one image in the window, "
            "and give the .segapp file that it saves."
        )
    return project
