"""Similar mode: what the stroked things look like, wherever they are."""

from segapp._segment.terms.appearance.term import similar_mode

__all__ = ["similar_mode"]
