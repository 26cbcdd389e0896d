"""The window. It turns events into calls on a session, and draws the session's state."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from segapp._session.origin import Origin


def run(path: str | None = None, page: int | None = None, origin: "Origin | None" = None) -> int:
    """Show the window, on an image, a project or a folder, until it is closed."""
    from segapp._gui.app import main

    return main(path, page, origin)
