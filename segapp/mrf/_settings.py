"""The settings of one solve, and their checks."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from segapp._base.errors import SegappError

FORMS = ("flow", "laplacian", "printed")


@dataclass(frozen=True)
class Settings:
    p: float = 2.0
    form: str = "flow"
    finish: bool = True
    max_iterations: int | None = None
    # Whether a label reaches for a span's sides broadly. The least energy is often a whisker.
    natural: bool = False
    # Whether the start answers these costs under nearly these area limits, so that only its
    # boundaries need move. No bound is then sought.
    warm: bool = False
    # Whether a Laplacian form, which has no bound of its own, first gets one from the flow form.
    # Nothing else of that solve is used.
    prove: bool = False
    # For benchmarks: more iterations in every phase, and the box relaxation alone.
    effort: float = 1.0
    sphere: bool = True

    def __post_init__(self) -> None:
        if not (isinstance(self.p, Real) and 0.1 <= self.p <= 100):
            raise SegappError(f"p is {self.p!r}; give a number from 0.1 to 100, such as 2.")
        if not (isinstance(self.form, str) and self.form in FORMS):
            raise SegappError(
                f"There is no form {self.form!r}; choose 'flow', 'laplacian' or 'printed'."
            )
        limit = self.max_iterations
        if limit is not None and not (isinstance(limit, int | np.integer) and limit > 0):
            raise SegappError(f"max_iterations is {limit!r}; give a whole number above 0, or None.")
