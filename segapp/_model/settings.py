"""The choices that a solve is made with."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class SolveSettings:
    """The first five are `segment()`'s arguments of those names."""

    mode: str = "object"
    smoothness: float = 1.0
    p: float = 2.0
    form: str = "flow"
    prior: str | None = None
    keep_out: bool = False  # New objects stay out of those that are there.
    channels: tuple[int, ...] = ()  # Those to segment on, from 0. With none, all are.

    @property
    def is_as_in_paper(self) -> bool:
        """Whether these are the paper's costs, solved with its Laplacian."""
        return self.mode == "gmm" and self.form != "flow"

    def as_in_paper(self) -> "SolveSettings":
        return replace(self, mode="gmm", form="laplacian")
