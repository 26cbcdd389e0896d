"""numba's cache on disk, made safe to lose, quick to load, and shared between processes."""

import sys
import zlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.runtime import rtsys

from segapp._base import compiling

# Another process that takes more seconds over one kernel has been suspended.
_PATIENCE = 30


class KernelCache(NullCache):
    """numba's cache, which only costs time if it is damaged, full or cannot be made."""

    def __init__(self, function: Callable[..., Any]) -> None:
        if getattr(sys, "frozen", False):  # A bundle's code knows only a relative path.
            source = Path(function.__globals__["__file__"]).with_suffix(".py")
            function.__code__ = function.__code__.replace(co_filename=str(source))
        self._function = function
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._turn = ExitStack()
        compiling.defined(self._name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load a compiled kernel from the cache, or return None.

        numba compiles what this does not find, and then calls `save_overload`.
        """
        if (found := self._load(signature, context)) is None:
            compiling.began(self._name)
            self._wait_for_other_processes()
            if (found := self._load(signature, context)) is None:
                return None
            self._turn.close()
        compiling.ended(self._name)
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with self._turn, suppress(OSError, EOFError):
            if self._cache:
                self._cache.save_overload(signature, compiled)
        compiling.ended(self._name)

    @cached_property
    def _cache(self) -> Any:
        try:
            cache = FunctionCache(self._function)
        except RuntimeError:  # No folder can be written to, not even the user's cache.
            return None
        if getattr(sys, "frozen", False):
            cache._cache_file = self._bundled(cache, cache.cache_path)
        return cache

    def _bundled(self, cache: Any, folder: Path | str) -> Any:
        """A bundle's kernels in a folder, stamped by the app's version and their source.

        numba's own stamp is a hash of the executable. On Windows there are two of those, and on
        macOS signing changes it.
        """
        source = Path(self._function.__code__.co_filename).read_bytes()
        stamp = sys.modules["segapp"].__version__, zlib.crc32(source)
        return IndexDataCacheFile(str(folder), cache._impl.filename_base, stamp)

    def _load(self, signature: Any, context: Any) -> Any:
        if not (cache := self._cache):
            return None
        # numba's own way first imports all that it can compile, which takes a fifth of a second.
        rtsys.initialize(context)
        files = [cache._cache_file]
        if getattr(sys, "frozen", False):  # A bundle brings kernels of its own.
            shipped = Path(self._function.__code__.co_filename).with_name("__pycache__")
            files.append(self._bundled(cache, shipped))
        key = cache._index_key(signature, context.codegen())
        for file in files:
            try:
                if (saved := file.load(key)) is not None:
                    return cache._impl.rebuild(context, saved)
            except Exception:  # Unpickling fails in many ways.
                with suppress(OSError):
                    file.flush()
        return None

    def _wait_for_other_processes(self) -> None:
        from filelock import FileLock

        self._turn.close()
        if cache := self._cache:
            path = Path(cache.cache_path, f"{cache._impl.filename_base}.lock")
            with suppress(OSError, NotImplementedError):  # A timeout is an OSError.
                self._turn.enter_context(FileLock(path, _PATIENCE, thread_local=False))
