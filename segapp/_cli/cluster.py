"""The Dask cluster behind `--scheduler`."""

from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager

from segapp._base.errors import SegappError


@contextmanager
def cluster(address: str | None) -> Iterator[int | None]:
    """Hand joblib's work to a Dask cluster, and give the number of its threads."""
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
