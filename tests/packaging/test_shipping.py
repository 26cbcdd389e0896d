import ast
import os
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import distribution, packages_distributions

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.packaging.conftest import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


def names(requirements):
    return {canonicalize_name(Requirement(line).name) for line in requirements}


def test_every_import_is_a_declared_dependency_with_a_lower_bound():
    extras = PROJECT["optional-dependencies"]
    declared = names(
        PROJECT["dependencies"] + extras["heic"] + extras["microscopes"] + extras["video"]
    )
    # These come with numba, or with the Dask cluster that a user names.
    indirect = {"llvmlite", "distributed", "dask"}
    imported = set()
    for path in (ROOT / "segapp").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules = [node.module] if hasattr(node, "module") else [a.name for a in node.names]
                imported |= {module.split(".")[0] for module in modules}
    owners = packages_distributions()
    for module in imported - {*sys.stdlib_module_names, "segapp", *indirect}:
        assert names(owners.get(module, [module])) & declared, module
    assert all(">=" in line for line in PROJECT["dependencies"])


def test_no_dependency_is_gpl_and_the_peers_would_be_caught(script):
    is_barred = script("notices").is_barred
    assert not [name for name in names(PROJECT["dependencies"]) if is_barred(distribution(name))]
    assert is_barred(distribution("PyMaxflow")) and is_barred(distribution("pillow-heif"))


def test_a_gpl_library_stops_the_bundle(script):
    with pytest.raises(SystemExit, match="readline"):
        script("notices").compose([("libreadline.so.8", "libreadline.so.8", "BINARY")])


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache is redirected the Linux way")
def test_kernels_compile_once_where_the_install_cannot_be_written(tmp_path):
    for part in ("_base", "lpbox"):
        folder = tmp_path / "segapp" / part
        shutil.copytree(ROOT / "segapp" / part, folder, ignore=shutil.ignore_patterns("__py*"))
        (folder / "__pycache__").touch()  # Unlike permissions, this stops root too.
    (tmp_path / "segapp" / "__init__.py").touch()
    code = "import numpy; from segapp.lpbox._vectors import dot; dot(*numpy.eye(2))"
    variables = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    environment = {k: v for k, v in os.environ.items() if "NUMBA_CACHE" not in k} | variables
    first, second = (
        subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment)
        for _ in range(2)
    )
    assert b"data saved" in first and list((tmp_path / "cache").rglob("*.nbc"))
    assert b"data loaded" in second and b"data saved" not in second


@pytest.mark.skipif(sys.platform != "linux", reason="the desktop files are for Linux")
def test_the_desktop_entry_launches_from_any_folder_and_can_be_removed(tmp_path):
    bundle, home = tmp_path / 'my "apps" $5 100% \\ é', tmp_path / "home"
    shutil.copytree(ROOT / "packaging" / "linux", bundle)
    (bundle / "segapp").write_text('#!/bin/sh\necho "opened $1"\n')
    (bundle / "segapp").chmod(0o755)
    environment = {"HOME": str(home), "PATH": os.environ["PATH"], "LANG": "C.UTF-8"}

    def run(*command):
        return subprocess.check_output(command, env=environment, text=True, cwd=tmp_path)

    run(bundle / "install.sh")
    link, entry = home / ".local/bin/segapp", home / ".local/share/applications/segapp.desktop"
    assert run(link, "a") == "opened a\n" and entry.exists()
    if shutil.which("gio"):
        assert run("gio", "launch", entry, "a b.segapp") == f"opened {tmp_path}/a b.segapp\n"
    run(bundle / "install.sh", "--remove")
    assert not link.is_symlink() and not entry.exists()
