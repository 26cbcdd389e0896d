"""The choices that a project keeps for its jobs."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Self

from segapp._base.errors import SegappError


@dataclass(frozen=True)
class Kept:
    key: ClassVar[str]

    @classmethod
    def of(cls, extras: Mapping[str, Any]) -> Self:
        """From a project's extras; what is missing takes its default."""
        kept = extras.get(cls.key) or {}
        try:
            given = {k: type(usual)(kept[k]) for k, usual in asdict(cls()).items() if k in kept}
        except (TypeError, ValueError):
            raise SegappError(
                f"The project's {cls.key} settings are damaged; set them again."
            ) from None
        return cls(**given)

    def record(self) -> dict[str, Any]:
        return {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(self).items()}
