"""`segapp batch`."""

from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import replace

from segapp._base.errors import SegappError
from segapp._cli.inputs import open_project, with_flags
from segapp._cli.terminal import ProgressBar, show
from segapp._jobs.batch import TABLE_NAME, make_recipe, run_batch
from segapp._jobs.rules import MeasureRules


def run(arguments: Namespace) -> None:
    project = open_project(arguments.project)
    if project is None:
        raise SegappError(
            f"{arguments.project} is not a project; paint strokes on one image in the window, "
            "and give the .segapp file that it saves."
        )
    recipe = make_recipe(
        project.read_image(),
        project.teaching(),
        project.classes,
        with_flags(MeasureRules.of(project.extras), arguments),
        [*project.left_out, *arguments.leave_out],
        project.pixel_size,
    )
    recipe = replace(
        recipe,
        pixel_size=arguments.pixel_size or recipe.pixel_size,
        page=arguments.page or recipe.page,
    )
    with _cluster(arguments.scheduler) as threads:
        outcome = run_batch(
            recipe,
            arguments.folder,
            arguments.output,
            jobs=arguments.jobs or threads,
            progress=ProgressBar("Images"),
            protect=[project.image_path],
        )
    show(f"Wrote {arguments.output / TABLE_NAME}: {outcome}")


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
