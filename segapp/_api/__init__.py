"""The documents in Python: `Project`, `Dataset` and their results."""
