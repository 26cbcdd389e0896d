"""How far the kernels' compilation is, and a second process that shares it. Loads no numba."""

import atexit
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from segapp._base.threads import CORES

_defined: set[str] = set()
_ready: set[str] = set()
_running: list[str] = []
_helpers_due: list[str] = []


def progress() -> tuple[int, int] | None:
    """While a kernel compiles: how many are ready, and how many there are in all."""
    return (len(_ready), max(len(_defined), len(_ready) + 1)) if _running else None


def use_spare_core(module: str) -> None:
    """If anything has to be compiled, run `module` in another process to fill the cache too.

    numba compiles on one thread at a time.
    """
    if CORES > 1 and not getattr(sys, "frozen", False):
        _helpers_due[:] = [module]


def defined(name: str) -> None:
    _defined.add(name)


def began(name: str) -> None:
    _running.append(name)
    if _helpers_due:
        _start_helper(_helpers_due.pop())


def ended(name: str) -> None:
    _ready.add(name)
    with suppress(ValueError):
        _running.remove(name)


def _start_helper(module: str) -> None:
    home = str(Path(__file__).resolve().parents[2])
    code = (
        f"import gc, os, runpy, sys; gc.disable(); sys.path.append({home!r});"
        f"runpy.run_module({module!r}, run_name='__main__'); os._exit(0)"
    )
    quiet = subprocess.DEVNULL
    with suppress(OSError):
        helper = subprocess.Popen(
            [sys.executable, "-P", "-c", code], stdin=quiet, stdout=quiet, stderr=quiet
        )
        atexit.register(helper.kill)
