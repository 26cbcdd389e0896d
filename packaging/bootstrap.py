"""Set up segapp in `.venv`, with nothing but Python and pip, and run it.

python packaging/bootstrap.py [ARGUMENTS]       launch segapp
python packaging/bootstrap.py test [ARGUMENTS]  run the tests; the arguments go to pytest
python packaging/bootstrap.py reference         add torch's CPU build, to test the object model
python packaging/bootstrap.py bundle            build the desktop bundle in dist/
"""

from __future__ import annotations

import hashlib
import os
import platform
import subprocess
import sys
from pathlib import Path

import system_packages

ROOT = Path(__file__).resolve().parents[1]
TORCH_CPU = "torch==2.13.0+cpu"
TORCH_CPU_INDEX = "https://download.pytorch.org/whl/cpu"


class Environment:
    """A virtual environment that remembers what it has installed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

    def install(self, extra: str = "") -> None:
        """Install the checkout with an extra, unless that is done and nothing has changed."""
        if not self.python.exists():
            self._create()
        stamp = self.folder / f"installed-{extra or 'base'}"
        state = hashlib.sha256(os.fsencode(ROOT) + (ROOT / "pyproject.toml").read_bytes())
        if stamp.exists() and stamp.read_text() == state.hexdigest():
            return
        say(f"Installing into {self.folder}. This is done once, and takes a minute or two.")
        if extra == "reference":
            self._install_cpu_torch()
        if not self._pip("--editable", f".[{extra}]" if extra else "."):
            sys.exit("pip could not install the packages; see its message above, and try again.")
        if extra != "bundle":  # A bundle compiles its own.
            self._compile()
        for done in (stamp, self.folder / "installed-base"):
            done.write_text(state.hexdigest())

    def _create(self) -> None:
        # Debian's Python cannot put pip in a new environment; the outer pip then fills it.
        for options in ([], ["--without-pip"]):
            if succeeds(sys.executable, "-m", "venv", "--clear", *options, self.folder):
                return
        sys.exit(
            f"{self.folder} could not be made; move the checkout to a folder you can write to."
        )

    def _install_cpu_torch(self) -> None:
        """On Linux the default torch brings gigabytes of CUDA. One already there is kept."""
        if sys.platform != "linux" or succeeds(self.python, "-c", "import torch"):
            return
        if not (self._pip(TORCH_CPU, quiet=True) or self._pip("torch", "-i", TORCH_CPU_INDEX)):
            sys.exit("torch's CPU build could not be installed; check the network and try again.")

    def _compile(self) -> None:
        """The kernels, and bytecode, without which a launch takes three times as long."""
        kernels = "import segapp._cli.setup as setup; setup.compile_kernels()"
        launch = (
            "import segapp._cli.segment, segapp._session.solve.warmup as engine;"
            "engine.import_libraries(); import segapp._gui.shell.editor"
        )
        # Containers often forbid Python to keep bytecode.
        allowed = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}
        subprocess.run([self.python, "-c", kernels], env=allowed)
        subprocess.run([self.python, "-c", launch], env=allowed, capture_output=True)

    def _pip(self, *arguments: str, quiet: bool = False) -> bool:
        pip = [self.python, "-m", "pip"]
        if not succeeds(*pip, "--version"):
            pip = [sys.executable, "-m", "pip", "--python", self.python]
        # Python compiles the few modules that get imported; pip would take minutes over them all.
        options = ["--quiet", "--no-compile", "--disable-pip-version-check"]
        command = [*pip, "install", *options, *arguments]
        return subprocess.run(command, cwd=ROOT, capture_output=quiet).returncode == 0


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def succeeds(*command: str | Path) -> bool:
    return subprocess.run(command, capture_output=True).returncode == 0


def hand_over(*command: str | Path) -> None:
    """Become `command`, so that its exit code and Ctrl+C are its own."""
    words = [str(word) for word in command]
    if os.name != "nt":
        os.execv(words[0], words)
    try:
        sys.exit(subprocess.call(words))
    except KeyboardInterrupt:
        sys.exit(130)


def main(arguments: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"This is Python {platform.python_version()}; segapp needs 3.11 or newer.")
    environment = Environment(ROOT / ".venv")
    task = arguments[0] if arguments else ""
    if task == "test":
        system_packages.provide(system_packages.QT, wanted=system_packages.TEST_TOOLS)
        environment.install("dev")
        os.chdir(ROOT)
        hand_over(environment.python, "-m", "pytest", "--numprocesses=auto", *arguments[1:])
    elif task == "sam":
        environment.install()
        say("The object model is installed, as it is with every install.")
    elif task == "reference":
        environment.install("reference")
    elif task == "bundle":
        # An environment of its own keeps the tests' GPL peers out of the bundle.
        system_packages.provide(system_packages.QT)
        environment = Environment(ROOT / ".venv-bundle")
        environment.install("bundle")
        hand_over(environment.python, ROOT / "packaging" / "bundle.py")
    else:
        opens_window = not task or Path(task).exists()
        if opens_window:
            system_packages.provide(system_packages.QT)
        environment.install()
        hand_over(environment.python, "-P", "-m", "segapp", *arguments)


if __name__ == "__main__":
    main(sys.argv[1:])
