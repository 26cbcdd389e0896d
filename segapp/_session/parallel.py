"""Works on many images at once, through joblib, so that a Dask cluster can take over."""

from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from typing import TypeVar

from segapp._base.errors import SegappError
from segapp._base.threads import CORES

_Key = TypeVar("_Key")
_Answer = TypeVar("_Answer")

# One solve already uses every core in its kernels; a second fills the gaps between them.
_LOCAL_JOBS = min(CORES, 2)


def answers(
    calls: Iterable[tuple[_Key, Callable[[], _Answer]]], jobs: int | None = None
) -> Generator[tuple[_Key, _Answer | str], None, None]:
    """Each call's key with its answer, or with why its image cannot be used, as they finish.

    Only a few calls are under way at a time, so memory does not grow with their number.
    """
    import joblib

    run = joblib.Parallel(
        jobs or _LOCAL_JOBS, prefer="threads", return_as="generator_unordered", batch_size=1
    )
    with closing(run(joblib.delayed(_tried)(*call) for call in calls)) as finished:
        yield from finished


def _tried(key: _Key, work: Callable[[], _Answer]) -> tuple[_Key, _Answer | str]:
    try:
        return key, work()
    except SegappError as error:
        return key, str(error)
    except MemoryError:
        return key, "There is not enough memory for it; close other programs or use --jobs 1."
