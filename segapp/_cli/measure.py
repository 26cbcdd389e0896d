"""`segapp measure`."""

from argparse import Namespace
from dataclasses import replace
from typing import TYPE_CHECKING

from segapp._base.errors import SegappError
from segapp._cli import volumes
from segapp._cli.inputs import check_output, labelled_image, open_project, with_flags
from segapp._cli.terminal import say, show
from segapp._io.annotation import Annotation
from segapp._io.wording import counted
from segapp._measure.measure import measure, split_bare
from segapp._measure.table import write_objects, write_table
from segapp._model.rules import MeasureRules

if TYPE_CHECKING:
    from segapp._session.snapshot import Snapshot

_MOST_LINES = 20


def run(arguments: Namespace) -> None:
    project = open_project(arguments.source)
    if volumes.is_meant(arguments, project):
        return volumes.measure(arguments, project)
    project = project and under_flags(project, arguments)
    annotation = labelled_image(arguments, project, keep_ids=True)
    inputs = (arguments.source, annotation.image_path)
    check_output(arguments.output, (".csv", ".txt"), *inputs)
    if arguments.objects:
        check_output(arguments.objects, (".tif", ".tiff"), *inputs)
        if arguments.objects.resolve() == arguments.output.resolve():
            raise SegappError("The table and the objects have the same name; give each its own.")
    rules = with_flags(project.state.rules if project else MeasureRules(), arguments)
    left_out = [*(project.left_out if project else ()), *arguments.leave_out]
    if project and project.version == 1 and annotation.objects:
        annotation = _as_first_measured(annotation, project)
    if arguments.split and annotation.objects and not (project and project.state.prompts.found):
        annotation = split_bare(annotation)
    measurement = measure(annotation, rules, left_out)
    write_table(arguments.output, measurement)
    if arguments.objects:
        write_objects(arguments.objects, measurement)
    if measurement.crowds:
        say(f"Left out {counted(measurement.crowds, 'crowd')}, whose members are not told apart.")
    for share in measurement.shares if len(measurement.shares) <= _MOST_LINES else ():
        show(str(share))
    scale = (
        f"a pixel is {measurement.pixel_size}" if measurement.pixel_size else "sizes are in pixels"
    )
    show(f"Wrote {counted(len(measurement.rows), 'row')} to {arguments.output}; {scale}")


def _as_first_measured(annotation: Annotation, project: "Snapshot") -> Annotation:
    """So that a table that was made from this file can be made again."""
    from segapp._session.storage.version_1 import in_pieces

    pieces = in_pieces(annotation, project.state)
    if len(pieces.objects) > len(annotation.objects):
        say("This project is of version 1, so each piece of an object gets its own row.")
    return pieces


def under_flags(project: "Snapshot", arguments: Namespace) -> "Snapshot":
    """With its objects found again, as the window does, if a flag changes what counts as one."""
    from segapp._session.output import finished

    state, kept = project.state, project.state.rules
    rules = with_flags(kept, arguments)
    if rules == kept or not state.prompts.has_example or not (state.prompts.found or rules.split):
        return project
    state = replace(state, rules=rules)
    return finished(replace(project, state=state.needing("correct")))
