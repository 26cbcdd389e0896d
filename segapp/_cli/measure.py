"""`segapp measure`."""

from argparse import Namespace

from segapp._base.errors import SegappError
from segapp._cli.inputs import check_output, labelled_image, open_project, with_flags
from segapp._cli.terminal import show
from segapp._jobs.measure import counted, measure
from segapp._jobs.rules import MeasureRules
from segapp._jobs.table import write_objects, write_table

_MOST_LINES = 20


def run(arguments: Namespace) -> None:
    project = open_project(arguments.source)
    annotation = labelled_image(arguments, project, keep_ids=True)
    inputs = (arguments.source, annotation.image_path)
    check_output(arguments.output, (".csv", ".txt"), *inputs)
    if arguments.objects:
        check_output(arguments.objects, (".tif", ".tiff"), *inputs)
        if arguments.objects.resolve() == arguments.output.resolve():
            raise SegappError("The table and the objects have the same name; give each its own.")
    rules = with_flags(MeasureRules.of(project.extras if project else {}), arguments)
    left_out = [*(project.left_out if project else ()), *arguments.leave_out]
    measurement = measure(annotation, rules, left_out)
    write_table(arguments.output, measurement)
    if arguments.objects:
        write_objects(arguments.objects, measurement)
    for share in measurement.shares if len(measurement.shares) <= _MOST_LINES else ():
        show(str(share))
    scale = (
        f"a pixel is {measurement.pixel_size}" if measurement.pixel_size else "sizes are in pixels"
    )
    show(f"Wrote {counted(len(measurement.rows), 'row')} to {arguments.output}; {scale}")
