"""bootstrap.py and the system packages, with the installers replaced by recorders."""

import subprocess
import sys
from types import SimpleNamespace

import pytest

ABSENT = {"libabsent.so.9": "absent-deb absent-rpm absent-suse absent-arch"}
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="system packages are for Linux")


@pytest.fixture
def commands(monkeypatch):
    ran = []

    def record(command, **_):
        ran.append(" ".join(map(str, command)))
        return SimpleNamespace(returncode=int("import torch" in command))

    monkeypatch.setattr(subprocess, "run", record)
    return ran


@pytest.fixture
def environment(script, tmp_path, monkeypatch):
    bootstrap = script("bootstrap")
    monkeypatch.setattr(bootstrap, "ROOT", tmp_path)
    (tmp_path / "pyproject.toml").write_text("first")
    environment = bootstrap.Environment(tmp_path / ".venv")
    environment.python.parent.mkdir(parents=True)
    environment.python.touch()
    return environment


def test_packages_are_installed_once_and_again_after_a_change(environment, commands, tmp_path):
    for extra in ("dev", "dev", ""):
        environment.install(extra)
    assert sum("--editable" in command for command in commands) == 1
    (tmp_path / "pyproject.toml").write_text("second")
    environment.install()
    assert sum("--editable" in command for command in commands) == 2


def test_a_failed_install_is_not_remembered(environment, monkeypatch):
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: SimpleNamespace(returncode=1))
    for _ in range(2):
        with pytest.raises(SystemExit, match="try again"):
            environment.install()


@linux_only
def test_the_models_reference_gets_torch_for_the_cpu_first(environment, commands):
    environment.install("reference")
    installs = [command for command in commands if " install " in command]
    assert installs[0].endswith("+cpu") and installs[1].endswith(".[reference]")


@linux_only
@pytest.mark.parametrize(
    ("manager", "ending"),
    [("apt-get", "deb"), ("dnf", "rpm"), ("zypper", "suse"), ("pacman", "arch")],
)
def test_without_root_the_exact_command_is_printed(
    script, commands, monkeypatch, capsys, manager, ending
):
    packages = script("system_packages")
    monkeypatch.setattr(packages.shutil, "which", lambda name: name == manager)
    monkeypatch.setattr(packages.os, "geteuid", lambda: 1000)
    with pytest.raises(SystemExit):
        packages.provide(ABSENT)
    line = capsys.readouterr().err.strip().splitlines()[-1].strip()
    assert line.startswith(f"sudo {manager} ") and line.endswith(f" absent-{ending}")
    assert not commands


@linux_only
def test_root_installs_only_what_is_missing(script, commands, monkeypatch):
    packages = script("system_packages")
    monkeypatch.setattr(packages.shutil, "which", lambda name: name == "apt-get")
    monkeypatch.setattr(packages.os, "geteuid", lambda: 0)
    packages.provide({"libc.so.6": "present present present present"}, wanted=ABSENT)
    assert commands[-1].endswith(" absent-deb") and "present" not in commands[-1]


def test_every_need_has_a_package_for_each_manager(script):
    packages = script("system_packages")
    lists = (packages.QT | packages.TEST_TOOLS).values()
    assert {len(names.split()) for names in lists} == {len(packages.INSTALL)}
