"""Exports 10,000 photos as COCO from the command line, beside a checkout of another version.

python -m benchmarks.export OTHER_CHECKOUT [IMAGES]
"""

import json
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.annotations import make_coco
from benchmarks.report import print_table


def _export(checkout: Path, folder: Path) -> tuple[float, list[dict]]:
    """The CPU seconds of the whole process, and the annotations that it wrote."""
    command = shlex.split("-m segapp export images --from coco.json --format coco -o out.json")
    environment = os.environ | {"PYTHONPATH": str(checkout), "SEGAPP_HOME": str(folder)}
    before = os.times()
    subprocess.run(
        [sys.executable, *command], cwd=folder, env=environment, check=True, capture_output=True
    )
    after = os.times()
    seconds = sum(after[2:4]) - sum(before[2:4])
    return seconds, json.loads((folder / "out.json").read_bytes())["annotations"]


def main() -> None:
    other, count = Path(sys.argv[1]).resolve(), int(sys.argv[2]) if sys.argv[2:] else 10_000
    with tempfile.TemporaryDirectory() as scratch:
        make_coco(Path(scratch), count)
        theirs, wanted = _export(other, Path(scratch))
        ours, written = _export(Path(__file__).parents[1], Path(scratch))
    assert written == wanted, "the two exports differ"
    row = (f"{count:,}", f"{theirs:.1f} s", f"{ours:.1f} s", f"{ours / theirs:.2f}")
    print_table(("Images", other.name, "This checkout", "Ratio"), [row])


if __name__ == "__main__":
    main()
