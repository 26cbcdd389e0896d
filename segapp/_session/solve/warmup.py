"""Gets the solver ready behind the first window, and makes other work wait for it."""

import ctypes
import sys
import threading
import time
from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from segapp._io.image import SourceImage
    from segapp._segment.image.cache import ImageCache

_import_lock = threading.Lock()
_warm_up_lock = threading.Lock()
_ready = threading.Event()


class LazyCache:
    """The engine's cache of an image, which can be asked for before the engine is imported."""

    def __init__(self, image: "SourceImage") -> None:
        self._image, self.is_volume = image, image.is_volume
        self._cache: ImageCache | None = None
        self._spacing: tuple[float, ...] | None = None

    def get(
        self, cancelled: Callable[[], bool], spacing: tuple[float, ...] | None = None
    ) -> "ImageCache | None":
        """Wait for the solver to be ready, and give the cache. None if cancelled.

        A volume's cache is made anew for another `spacing`.
        """
        if not wait_until_ready(cancelled):
            return None
        from segapp._segment.image.cache import ImageCache

        with _warm_up_lock:
            if self.is_volume and (not self._cache or spacing != self._spacing):
                self._cache = ImageCache.of_volume(self._image.without_gaps, spacing)
            self._cache, self._spacing = (
                self._cache or ImageCache(self._image.without_gaps),
                spacing,
            )
            return self._cache

    def prepare(self, cancelled: Callable[[], bool]) -> None:
        """Do ahead of the first stroke what does not depend on it."""
        _let_the_window_draw()
        # For a volume, nothing is worth doing before it is known which slices are marked.
        if not self.is_volume and (cache := self.get(cancelled)):
            cache.prepare(cancelled)


def is_ready() -> bool:
    return _ready.is_set()


def import_libraries() -> None:
    """Import the numerical libraries, on one thread at a time.

    Two threads that import these at once can each be handed a half-made module.
    """
    with _import_lock:
        for name in ("segapp._segment.warmup", "sklearn.mixture", "scipy.ndimage"):
            import_module(name)


def wait_until_ready(cancelled: Callable[[], bool] = lambda: False) -> bool:
    """Import and compile what a first stroke needs, once. False if cancelled."""
    while not _warm_up_lock.acquire(timeout=0.01):
        if cancelled():
            return False
    try:
        if not _ready.is_set():
            import_libraries()
            from segapp._segment.warmup import warm_up_first_stroke

            warm_up_first_stroke()
            _ready.set()
    finally:
        _warm_up_lock.release()
    return not cancelled()


def warm_up_the_rest(cancelled: Callable[[], bool]) -> None:
    """Compile the kernels that a first stroke does not need.

    No solve waits for this: one that needs a kernel sooner compiles it itself.
    """
    _let_the_window_draw()
    if wait_until_ready(cancelled):
        from segapp._segment.warmup import warm_up

        warm_up(cancelled)


def return_free_memory() -> None:
    """Give freed memory back to the system.

    glibc keeps what each thread has freed, which after large solves is hundreds of megabytes.
    """
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _let_the_window_draw() -> None:
    """Wait until the window has drawn its image.

    The solver's imports would slow down an image's first drawing.
    """
    if not is_ready():
        time.sleep(0.1)
