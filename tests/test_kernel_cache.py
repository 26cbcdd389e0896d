"""A kernel runs whatever has become of its cache."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
KERNEL = """
from segapp._base import compiling
from segapp._base.jit import kernel

@kernel
def triangle(n):
    total = 0
    for i in range(n + 1):
        total += i
    return total

print(triangle(100), "loaded" if triangle.stats.cache_hits else "compiled", compiling.progress())
"""
FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (20, 20))
"""


def start(folder, before=""):
    if not (folder / "sums.py").exists():
        (folder / "sums.py").write_text(KERNEL)
    environment = {k: v for k, v in os.environ.items() if "NUMBA_CACHE" not in k}
    environment |= {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-B", "-c", f"{before}\nimport sums"]
    return subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True)


def answer(process):
    return process.communicate()[0].strip()


def test_two_processes_compile_once_and_damage_is_mended(tmp_path):
    both = [start(tmp_path), start(tmp_path)]
    assert sorted(map(answer, both)) == ["5050 compiled None", "5050 loaded None"]
    for pattern, junk in (("*.nbi", b""), ("*.nbc", b"\x80junk")):
        (damaged,) = (tmp_path / "cache").rglob(pattern)
        damaged.write_bytes(junk)
        assert answer(start(tmp_path)) == "5050 compiled None"
    assert answer(start(tmp_path)) == "5050 loaded None"


@pytest.mark.skipif(sys.platform == "win32", reason="the full disk is a POSIX limit")
def test_a_full_disk_only_costs_time(tmp_path):
    assert answer(start(tmp_path, FULL_DISK)) == "5050 compiled None"
    assert not list((tmp_path / "cache").rglob("*.nb[ic]"))


def test_the_helping_process_compiles_what_a_solve_uses():
    code = """
import runpy, numpy, segapp
runpy.run_module("segapp.mrf._warmup", run_name="__main__")
from segapp.mrf._flow.sweep import sweep
helped = list(sweep.signatures)
segapp.mrf.solve(numpy.random.default_rng(0).random((64, 64, 2)), numpy.ones((4, 64, 64)) / 9)
assert len(helped) == 1 and sweep.signatures == helped
"""
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


def test_the_two_programs_of_a_bundle_share_kernels_until_its_version_changes(tmp_path):
    def frozen(name, more=""):
        (program := tmp_path / name).write_text(name)
        before = f"import sys, segapp; sys.frozen, sys.executable = True, {str(program)!r}; {more}"
        return answer(start(tmp_path, before)).split()[1]

    assert [frozen("segapp.exe"), frozen("segapp-window.exe")] == ["compiled", "loaded"]
    assert frozen("segapp.exe", "segapp.__version__ = '99'") == "compiled"
