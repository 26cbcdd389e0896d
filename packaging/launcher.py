"""The bundle's entry point."""

import multiprocessing
import os
import sys

import platformdirs

if __name__ == "__main__":
    multiprocessing.freeze_support()
    # The bundle may be read-only or signed, so compiled kernels always go to the user's cache.
    kernels = platformdirs.user_cache_path("segapp", appauthor=False) / "kernels"
    os.environ.setdefault("NUMBA_CACHE_DIR", str(kernels))
    # Programs that the app starts, such as a file manager, must not load the bundle's libraries.
    if sys.platform == "linux":
        os.environ["LD_LIBRARY_PATH"] = os.environ.get("LD_LIBRARY_PATH_ORIG", "")
    if sys.stdout is None or sys.stderr is None:  # A Windows program with no console.
        sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: PTH123, SIM115

    from segapp._cli import main

    sys.exit(main())
