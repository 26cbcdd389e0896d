"""The errors that users are meant to read."""


class SegappError(ValueError):
    """Bad input. The message is one sentence that names the cause and the fix."""


class ClashError(SegappError):
    """Constraints that cannot all hold; `positions` index the list that the caller gave."""

    def __init__(self, message: str, positions: tuple[int, ...] = ()) -> None:
        super().__init__(message)
        self.positions = positions
