"""`segapp segment` on the sample, from the shell: with an empty kernel cache, and later."""

import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.report import print_table, timed
from segapp._base.assets import asset_path

IMPORTS = "import numpy, scipy.ndimage, sklearn.mixture, PIL.Image"
ROUNDS = 3


def one_round() -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        environment = {k: v for k, v in os.environ.items() if "NUMBA_CACHE" not in k}
        environment |= {"NUMBA_CACHE_DIR": folder, "PYTHONDONTWRITEBYTECODE": ""}
        run = partial(subprocess.run, env=environment, check=True, capture_output=True)
        segment = [sys.executable, "-m", "segapp", "segment", asset_path("sample.png")]
        segment += ["--seeds", asset_path("sample-strokes.png"), "-o"]
        masks = [Path(folder, name) for name in ("first.png", "later.png")]
        commands = [[sys.executable, "-c", IMPORTS], *([*segment, mask] for mask in masks)]
        times = [timed(partial(run, command))[1] for command in commands]
        assert masks[0].read_bytes() == masks[1].read_bytes()
        return times


def main() -> None:
    medians = [
        statistics.median(it) for it in zip(*(one_round() for _ in range(ROUNDS)), strict=True)
    ]
    names = ("The imports", "`segapp segment`, with an empty kernel cache", "The same, later")
    print_table(
        ["Work", "Time", "Ratio"],
        ([n, f"{t:.2f} s", f"{t / medians[0]:.2f}×"] for n, t in zip(names, medians, strict=True)),
    )


if __name__ == "__main__":
    main()
