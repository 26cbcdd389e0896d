"""What the window remembers between runs."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from segapp._base.errors import SegappError
from segapp._io.atomic import make_folder, write_bytes
from segapp._session.storage.paths import settings_file

_Value = TypeVar("_Value")
_RECENT_COUNT = 10


class Preferences:
    """The user's preferences, by name.

    A missing or damaged value reads as its default.
    """

    def __init__(self) -> None:
        self._path = settings_file()
        self._values = self._read()
        self._changed: dict[str, Any] = {}

    def get(self, key: str, default: _Value) -> _Value:
        value = self._values.get(key)
        return value if type(value) is type(default) else default

    def set(self, key: str, value: object) -> None:
        if self._values.get(key) != value:
            self._values[key] = self._changed[key] = value

    def recent(self) -> list[Path]:
        return [
            Path(entry) for entry in self.get("recent", list[object]()) if isinstance(entry, str)
        ]

    def add_recent(self, path: Path) -> None:
        paths = dict.fromkeys([path, *self.recent()])
        self.set("recent", [str(entry) for entry in paths][:_RECENT_COUNT])

    def write(self) -> None:
        """Save the preferences.

        Only this window's changes are written, so that another window's stay. Any thread.
        """
        with suppress(SegappError):
            make_folder(self._path.parent)
            write_bytes(self._path, json.dumps(self._read() | self._changed, indent=1).encode())

    def _read(self) -> dict[str, Any]:
        try:
            values = json.loads(self._path.read_bytes())
        except (OSError, ValueError):
            return {}
        return values if isinstance(values, dict) else {}
