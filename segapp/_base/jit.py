"""The one way in which hot loops are compiled.

numba's cache misses a change in a kernel called from another file, so a kernel calls only
kernels of its own file. None uses numba's `parallel`, whose default threading layer aborts the
process when two threads enter it: `threads.run_each` spreads work instead.
"""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

from segapp._base.kernel_cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., object])

# Enough to vectorise sums, without assuming that infinities and NaN never occur.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: _Function) -> _Function:
    """Compile on first call, cache on disk, and release the GIL while running."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH}
    dispatcher = numba.njit(no_cfunc_wrapper=True, **options)(function)
    dispatcher._cache = KernelCache(function)
    return cast(_Function, dispatcher)


def inlined(function: _Function) -> _Function:
    """A part of a kernel. It may not allocate, and its arithmetic keeps the written order."""
    # Without numba's runtime there is no reference counting of the arrays that are passed.
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    compile_ = numba.njit(forceinline=True, error_model="numpy", fastmath={"contract"}, **options)
    return cast(_Function, compile_(function))
