"""How a long job is stopped from another thread."""

from collections.abc import Callable

IsCancelled = Callable[[], bool] | None


class Cancelled(Exception):
    """The caller no longer wants the answer."""


def checker(cancelled: IsCancelled) -> Callable[[], None]:
    """A function to call between steps, which raises once the job is no longer wanted."""

    def check() -> None:
        if cancelled is not None and cancelled():
            raise Cancelled

    return check
