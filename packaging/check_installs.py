"""Installs the last commit in each documented way, into clean environments, and runs it.

python packaging/check_installs.py [wheel] [git] [pipx] [uv] [oldest]

`oldest` also runs the tests, on the lower bounds in pyproject.toml, and needs Python 3.11.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from bootstrap import ROOT, Environment
from smoke import MAIN_JOB, PROPOSAL, check

WAYS = ("wheel", "git", "pipx", "uv", "oldest")


def run(*command: str | Path, cwd: Path | None = None, **variables: Path) -> None:
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    subprocess.run(command, check=True, cwd=cwd, env=environment)


def new_environment(folder: Path, *packages: str | Path) -> Path:
    python = Environment(folder).python
    run(sys.executable, "-m", "venv", folder)
    if packages:
        run(python, "-m", "pip", "install", "--quiet", "--no-compile", *packages)
    return python


def check_way(way: str, tools: Path, folder: Path) -> None:
    source, programs, clone = f"git+{ROOT.as_uri()}", folder / "bin", folder / "clone"
    run("git", "clone", "--quiet", ROOT, clone)
    if way == "oldest":
        python = new_environment(folder / "venv")
        install = [tools, "-m", "uv", "pip", "install", "--quiet", "--python", python]
        run(*install, "--resolution", "lowest-direct", "--editable", ".[dev]", cwd=clone)
        check([python.parent / "segapp"], MAIN_JOB + PROPOSAL)
        run(python, "-m", "pytest", "--quiet", "--numprocesses=auto", cwd=clone)
        return
    if way == "wheel":
        run(tools, "-m", "build", "--outdir", folder, clone)
        programs = new_environment(folder / "venv", *folder.glob("*.whl")).parent
    elif way == "git":
        programs = new_environment(folder / "venv", source).parent
    elif way == "pipx":
        places = {"PIPX_HOME": folder / "pipx", "PIPX_BIN_DIR": programs, "PIPX_MAN_DIR": folder}
        run(tools, "-m", "pipx", "install", source, **places)
    else:
        places = {"UV_TOOL_DIR": folder / "uv", "UV_TOOL_BIN_DIR": programs}
        run(
            tools, "-m", "uv", "tool", "install", "-q", "--python", sys.executable, source, **places
        )
    check([programs / "segapp"], MAIN_JOB + PROPOSAL)


def main(ways: list[str]) -> None:
    if not set(ways) <= set(WAYS):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        tools = new_environment(Path(scratch, "tools"), "build", "pipx", "uv")
        for way in ways or WAYS:
            check_way(way, tools, Path(scratch, way))
            print(f"{way}: works", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
