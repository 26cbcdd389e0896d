"""Collects the licence of everything that goes into the bundle, and refuses what may not."""

import platform
import re
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from importlib.metadata import Distribution, distributions
from pathlib import Path

_TEXTS = Path(__file__).parent / "licences"
_LICENCE_FILE = re.compile(r"licen[cs]e|copying|notice|patents", re.IGNORECASE)
# GPL or for research only. Some of them do not say so in their metadata.
_BARRED_PACKAGES = {"pymaxflow", "gco-wrapper", "pillow-heif", "pillow_heif"}
_BARRED_LIBRARIES = re.compile(
    r"readline|gdbm|x26[45]|Qt6?(VirtualKeyboard|WaylandCompositor|Quick3D|QuickTimeline|Lottie)"
)
_PREFACE = """\
segapp is under the MIT licence. This bundle also holds the software below, each under its own.

Qt and PySide6 are used under the LGPL 3.0, whose text ends this file together with that of the
GPL 3.0, to which it refers. They are unmodified shared libraries in the PySide6 and shiboken6
folders, and you may replace them. Their source, and the notices of the code that they include,
are at https://download.qt.io/official_releases/ and https://doc.qt.io/qt-6/licenses-used-in-qt.html.
"""


def compose(entries: Iterable[tuple[str, str, str]]) -> str:
    """The notices for PyInstaller's (name, source path, kind) entries."""
    sources = {Path(source).resolve() for _, source, kind in entries if kind != "SYMLINK"}
    libraries = [path for path in sources if re.search(r"\.(so|dll|dylib)\b", path.name)]
    if barred := [path.name for path in libraries if _BARRED_LIBRARIES.search(path.name)]:
        raise SystemExit(f"These GPL libraries may not be bundled: {', '.join(sorted(barred))}.")
    sections = {f"Python {platform.python_version()}": _python_licence()}
    for package in sorted(distributions(), key=lambda package: package.name.lower()):
        files = {Path(file.locate()).resolve() for file in package.files or ()}
        if package.name != "segapp" and files & sources:
            if is_barred(package):
                raise SystemExit(f"{package.name} may not be bundled; its licence forbids it.")
            sections[f"{package.name} {package.version}"] = _package_licence(package)
        sources -= files
    sections |= _system_licences(path for path in libraries if path in sources)
    sections |= {path.stem: _read(path) for path in sorted(_TEXTS.iterdir(), reverse=True)}
    rule = "=" * 100
    return _PREFACE + "".join(
        f"\n{rule}\n{name}\n{rule}\n\n{text}" for name, text in sections.items()
    )


def declared_licence(package: Distribution) -> str:
    metadata = package.metadata
    classifiers = [c for c in metadata.get_all("Classifier", []) if c.startswith("License ::")]
    stated = metadata.get("License-Expression") or metadata.get("License", "").split("\n")[0]
    return " OR ".join(filter(None, [stated, *(c.split(" :: ")[-1] for c in classifiers)]))


def is_barred(package: Distribution) -> bool:
    """Whether every licence on offer is the GPL. PyInstaller's exempts the programs it builds."""
    name = package.name.lower()
    choices = declared_licence(package).split(" OR ")
    only_gpl = all(re.search(r"(?<!L)GPL", choice) for choice in choices)
    return name in _BARRED_PACKAGES or (only_gpl and not name.startswith("pyinstaller"))


def _read(path: Path) -> str:
    return path.read_text("utf-8", errors="replace")


def _package_licence(package: Distribution) -> str:
    texts = [
        f"--- {file.name}\n{_read(Path(file.locate()))}"
        for file in package.files or ()
        if _LICENCE_FILE.search(file.name) and file.suffix not in (".py", ".pyc", ".pyi")
    ]
    whole = texts or [package.metadata.get("License", "")]
    return "\n".join([f"Licence: {declared_licence(package)}", "", *whole, ""])


def _python_licence() -> str:
    folders = (sysconfig.get_path("stdlib"), sys.base_prefix)
    return _read(next(p for folder in folders if (p := Path(folder, "LICENSE.txt")).exists()))


def _system_licences(libraries: Iterable[Path]) -> Iterator[tuple[str, str]]:
    """Debian keeps each package's licence in a known place; elsewhere they can only be named."""
    unknown = []
    for library in sorted(libraries):
        if library.is_relative_to(Path(sysconfig.get_path("stdlib")).resolve()):
            continue
        owner = ""
        if shutil.which("dpkg-query"):
            # The package may list it under /lib or /usr/lib.
            query = ["dpkg-query", "--search", f"*/{library.parent.name}/{library.name}"]
            owner = subprocess.run(query, capture_output=True, text=True).stdout.split(":")[0]
        if owner and (text := Path("/usr/share/doc", owner, "copyright")).exists():
            yield f"{owner} (system library)", _read(text)
        elif not library.name.lower().startswith(("libpython", "python")):
            unknown.append(library.name)
    if unknown:
        yield "Other libraries of the system that built this bundle", "\n".join([*unknown, ""])
