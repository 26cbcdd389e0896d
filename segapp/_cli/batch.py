"""`segapp batch`."""

from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from segapp._base.errors import SegappError
from segapp._cli.channels import chosen_channels
from segapp._cli.inputs import open_project, with_flags
from segapp._cli.terminal import say, show
from segapp._cli.waiting import doing, progress
from segapp._jobs.batch import TABLE_NAME, run_batch
from segapp._jobs.recipe import Taught, make_recipe
from segapp._jobs.review import PAGE_NAME
from segapp._session.measuring import under_rules

if TYPE_CHECKING:
    from segapp._session.snapshot import Snapshot

_MOST_LINES = 20


def run(arguments: Namespace) -> None:
    saved = map(_project, arguments.projects)
    projects = [under_rules(each, with_flags(each.state.rules, arguments)) for each in saved]
    first = projects[0]
    for project in projects[1:]:
        names = {it.id: it.name for it in first.classes}
        if any(names.get(it.id) != it.name for it in project.classes):
            raise SegappError(
                f"The projects of {first.image_path.name} and {project.image_path.name} have "
                "different labels; give them the same names and ids."
            )
    taught = [Taught(it.read_image(), it.teaching(), it.annotation()) for it in projects]
    options: dict[str, Any] = {"prior": arguments.prior} if arguments.prior else {}
    if arguments.channels is not None:
        options["channels"] = chosen_channels(arguments.channels, taught[0].image)
    if options:  # What the projects show was found in another way.
        taught = [Taught(it.image, replace(it.request, **options)) for it in taught]
    doing("Learning from the strokes")
    recipe = make_recipe(
        taught,
        first.classes,
        with_flags(first.state.rules, arguments),
        [*first.left_out, *arguments.leave_out],
        first.pixel_size,
    )
    size = arguments.pixel_size or recipe.pixel_size
    recipe = replace(recipe, pixel_size=size, page=arguments.page)
    with _cluster(arguments.scheduler) as threads, progress("Images") as advance:

        def report(done: int, total: int, line: str) -> None:
            advance(done, total)
            if line:
                say(line)

        outcome = run_batch(
            recipe,
            arguments.folder,
            arguments.output,
            jobs=arguments.jobs or threads,
            progress=report,
            protect=[it.image_path for it in projects],
        )
    show(f"Wrote {arguments.output / TABLE_NAME}: {outcome}")
    unlike = [it for it in outcome.results if it.unlike]
    for it in unlike[:_MOST_LINES]:
        show(f"Look at {it.name}: {it.unlike}")
    show(f"Review the outlines in {arguments.output / PAGE_NAME}; {len(unlike):,} flagged")


def _project(path: Path) -> "Snapshot":
    if (project := open_project(path)) is None:
        raise SegappError(
            f"{path} is not a project; paint strokes on one image in the window, "
            "and give the .segapp file that it saves."
        )
    return project


@contextmanager
def _cluster(address: str | None) -> Iterator[int | None]:
    """Hands joblib's work to a Dask cluster, and gives the number of its threads."""
    if address is None:
        yield None
        return
    import joblib

    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise SegappError('--scheduler needs Dask; run pip install "dask[distributed]".') from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError):
        raise SegappError(
            f"No Dask scheduler answers at {address}; start one, or leave out --scheduler."
        ) from None
    with client, joblib.parallel_config(backend="dask"):
        try:
            yield max(2, sum(client.nthreads().values()))
        except (KilledWorker, CancelledError, OSError, TimeoutError) as error:
            raise SegappError(
                f"The cluster failed ({type(error).__name__}); check its workers and run this "
                "again to resume."
            ) from error
