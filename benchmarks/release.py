"""Times the window, the object model and a large export beside a checkout of another version.

python -m benchmarks.release OTHER_CHECKOUT [PROBE ...] [--python ITS_PYTHON] [--rounds N]

The two versions take turns, so that both meet the same load. It needs a display.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
from pathlib import Path

from benchmarks import probes
from benchmarks.report import print_table


def _measured(python: str, checkout: Path, probe: str) -> probes.Figures:
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    command = [python, "-P", probes.__file__, probe]
    answer = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE)
    return json.loads(answer.stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("probes", nargs="*", default=[probe.__name__ for probe in probes.PROBES])
    parser.add_argument("--python", default=sys.executable)
    parser.add_argument("--rounds", type=int, default=3)
    options, rows = parser.parse_args(), []
    versions = (
        (options.python, options.other.resolve()),
        (sys.executable, Path(__file__).parents[1]),
    )
    for probe in options.probes:
        rounds = [[_measured(*each, probe) for each in versions] for _ in range(options.rounds)]
        written = {figures.pop(probes.WRITTEN, None) for pair in rounds for figures in pair}
        assert len(written) == 1, "the two exports differ"
        for work in rounds[0][0]:
            theirs, ours = (
                statistics.median(figures[work] for figures in version)
                for version in zip(*rounds, strict=True)
            )
            times = (f"{1000 * seconds:,.0f} ms" for seconds in (theirs, ours))
            rows.append([work, *times, f"{ours / theirs:.2f}×"])
    print_table(["Work", "The other", "This checkout", "Ratio"], rows)


if __name__ == "__main__":
    main()
