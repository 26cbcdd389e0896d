"""The constraints that callers state, one to a file."""

from segapp._base.constraints.area import Area
from segapp._base.constraints.base import Constraint, checked_constraints
from segapp._base.constraints.exclusion import Exclusion
from segapp._base.constraints.span import Span

__all__ = ["Area", "Constraint", "Exclusion", "Span", "checked_constraints"]
