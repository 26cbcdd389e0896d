"""Similar mode: what the stroked things look like, wherever they are."""
