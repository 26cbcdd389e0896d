"""Parts of the sentences that tell what was skipped, guessed or lost."""

from collections.abc import Iterable


def some(items: Iterable[object], most: int = 3) -> str:
    """List the first few names, as in "a, b, c and 12 more"."""
    words = list(map(str, items))
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "es" if noun[-1] in "sx" else "s")
