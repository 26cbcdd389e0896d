"""The two parts of pymatting that a cut-out uses.

`import pymatting` compiles every method that it has, which takes a minute the first time. These
modules stand alone, so they are loaded without their package.
"""

import sys
import threading
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Its foreground estimate enters numba's thread pool, which aborts if two threads do so at once.
_ONE_AT_A_TIME = threading.RLock()


def laplacian(colours: NDArray[np.float64], known: NDArray[np.bool_], epsilon: float) -> Any:
    """Levin's closed-form matting Laplacian; only the rows of pixels not `known` are right."""
    return _function("laplacian", "cf_laplacian")(colours, epsilon, 1, known)


def unmix(colours: NDArray, alpha: NDArray) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """The colours of the object and of the background, each without the other's share."""
    with _ONE_AT_A_TIME:
        return _function("foreground", "estimate_foreground_ml")(
            colours, alpha, return_background=True
        )


@cache
def _function(folder: str, name: str) -> Any:
    full_name = f"pymatting.{folder}.{name}"
    with _ONE_AT_A_TIME:
        package = None if "pymatting" in sys.modules else find_spec("pymatting")
        places = package.submodule_search_locations if package else None
        spec = PathFinder.find_spec(full_name, [str(Path(p, folder)) for p in places or ()])
        if spec is None or spec.loader is None:
            return getattr(import_module(full_name), name)
        # numba's cache looks the module up by name while it loads.
        module = sys.modules[full_name] = module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        finally:
            del sys.modules[full_name]
        return getattr(module, name)
