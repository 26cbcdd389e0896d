"""Builds the desktop bundle and its archive in dist/; `bootstrap.py bundle` runs it."""

import datetime
import os
import platform
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import PyInstaller.__main__
from smoke import check

from segapp import __version__

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
DIST = ROOT / "dist"


def add_linux_files(folder: Path) -> None:
    shutil.copytree(HERE / "linux", folder, dirs_exist_ok=True)
    for name, size in (("icon.svg", "scalable"), ("icon.png", "256x256")):
        icons = folder / "share" / "icons" / "hicolor" / size / "apps"
        icons.mkdir(parents=True)
        shutil.copy(ROOT / "assets" / name, icons / f"segapp{Path(name).suffix}")
    metainfo = folder / "share" / "metainfo" / "org.segapp.segapp.metainfo.xml"
    release = f'<release version="{__version__}" date="{datetime.date.today()}"/>'
    text = metainfo.read_text("utf-8").replace("<releases/>", f"<releases>{release}</releases>")
    metainfo.write_text(text, "utf-8")


def add_kernels(program: Path) -> None:
    """The program compiles them into its own folders, where it looks before it compiles any."""
    subprocess.run([program], env={**os.environ, "SEGAPP_BUILDING_BUNDLE": "1"}, check=True)
    for lock in program.parent.parent.rglob("__pycache__/*.lock"):
        lock.unlink()


def pack_tar(folder: Path, name: str) -> str:
    with tarfile.open(f"{name}.tar.gz", "w:gz", compresslevel=4) as archive:
        archive.add(folder, folder.name)
    return f"{name}.tar.gz"


def main() -> None:
    places = ["--distpath", str(DIST), "--workpath", str(ROOT / "build")]
    PyInstaller.__main__.run(
        [str(HERE / "segapp.spec"), "--noconfirm", "--log-level=WARN", *places]
    )
    system = {"darwin": "macos", "win32": "windows"}.get(sys.platform, sys.platform)
    name = str(DIST / f"segapp-{__version__}-{system}-{platform.machine().lower()}")
    folder = DIST / "segapp"
    if system == "macos":
        app = DIST / "segapp.app"
        add_kernels(program := app / "Contents" / "MacOS" / "segapp")
        # The kernels have broken the seal of PyInstaller's ad hoc signature, so sign last.
        subprocess.run(["codesign", "--force", "--deep", "--sign", "-", app], check=True)
        check([program], has_kernels=True)
        subprocess.run(["codesign", "--verify", "--deep", "--strict", app], check=True)
        archive = f"{name}.zip"
        # ditto keeps the links and the signature of an app, which zipfile does not.
        subprocess.run(["ditto", "-c", "-k", "--keepParent", app, archive], check=True)
    else:
        shutil.move(folder / "_internal" / "THIRD-PARTY-LICENCES.txt", folder)
        shutil.move(folder / "_internal" / "LICENSE", folder)
        if system == "linux":
            add_linux_files(folder)
        else:
            shutil.copytree(HERE / "windows", folder, dirs_exist_ok=True)
        add_kernels(folder / "segapp")
        check([folder / "segapp"], has_kernels=True)
        archive = (
            pack_tar(folder, name)
            if system == "linux"
            else shutil.make_archive(name, "zip", DIST, folder.name)
        )
    print(f"Built and checked {archive}")


if __name__ == "__main__":
    main()
