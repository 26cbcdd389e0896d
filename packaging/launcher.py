"""The bundle's entry point."""

import multiprocessing
import os
import sys

import platformdirs

# The bundle's kernels are compiled for any processor with these, which is most since 2015.
_X86_64_V3 = ("AVX2", "FMA3", "F16C", "BMI", "BMI2", "LZCNT", "MOVBE")


def choose_kernels() -> None:
    """numba would take only kernels that were compiled for this very model of processor."""
    from numpy._core._multiarray_umath import __cpu_features__ as features

    # Older versions of numpy do not report the last four.
    if features.get("AVX2") and all(features.get(name, True) for name in _X86_64_V3):
        os.environ |= {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": ""}
    elif features.get("ASIMD"):
        os.environ |= {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}


if __name__ == "__main__":
    multiprocessing.freeze_support()
    choose_kernels()
    if os.environ.get("SEGAPP_BUILDING_BUNDLE"):
        from segapp._cli.setup import compile_kernels

        os.environ.pop("NUMBA_CACHE_DIR", None)
        compile_kernels()
        sys.exit()
    # The bundle may be read-only or signed, so any further kernels go to the user's cache.
    kernels = platformdirs.user_cache_path("segapp", appauthor=False) / "kernels"
    os.environ.setdefault("NUMBA_CACHE_DIR", str(kernels))
    # Programs that the app starts, such as a file manager, must not load the bundle's libraries.
    if sys.platform == "linux":
        os.environ["LD_LIBRARY_PATH"] = os.environ.get("LD_LIBRARY_PATH_ORIG", "")
    if sys.stdout is None or sys.stderr is None:  # A Windows program with no console.
        sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: PTH123, SIM115

    from segapp._cli import program

    program()
