# PyInstaller's recipe for all three systems. `bundle.py` runs it.
import sys
from importlib.metadata import version
from pathlib import Path

from PyInstaller.utils.hooks import collect_submodules

ROOT = Path(SPECPATH).parent
sys.path.insert(0, SPECPATH)
import notices

LATE = ("imagecodecs", "huggingface_hub", "pydicom.pixels")
modules = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in (ROOT / "segapp").rglob("*.py")
]
analysis = Analysis(
    [str(ROOT / "packaging" / "launcher.py")],
    pathex=[str(ROOT)],
    hookspath=[str(ROOT / "packaging" / "hooks")],
    # These are all imported by name, on first use.
    hiddenimports=modules + [name for package in LATE for name in collect_submodules(package)],
    datas=[
        (str(ROOT / "assets"), "segapp/_assets"),
        (str(ROOT / "LICENSE"), "."),
    ],
    # readline and gdbm are GPL.
    excludes=["readline", "dbm", "_gdbm", "tkinter", "PySide6.QtNetwork", "setuptools"],
    # numba caches a kernel only if its source file is there.
    module_collection_mode={"segapp": "pyz+py"},
)
licences = Path(workpath) / "THIRD-PARTY-LICENCES.txt"
licences.write_text(notices.compose([*analysis.pure, *analysis.binaries, *analysis.datas]), "utf-8")
analysis.datas.append((licences.name, str(licences), "DATA"))

archive = PYZ(analysis.pure)


def program(name, console):
    icon = None if sys.platform == "linux" else str(ROOT / "assets" / "icon.png")
    return EXE(archive, analysis.scripts, exclude_binaries=True, name=name, console=console, icon=icon)


programs = [program("segapp", console=sys.platform != "darwin")]
if sys.platform == "win32":
    programs.append(program("segapp-window", console=False))
folder = COLLECT(*programs, analysis.binaries, analysis.datas, name="segapp")

if sys.platform == "darwin":
    project = "org.segapp.project"
    BUNDLE(
        folder,
        name="segapp.app",
        icon=str(ROOT / "assets" / "icon.png"),
        bundle_identifier="org.segapp.segapp",
        version=version("segapp"),
        info_plist={
            "CFBundleDocumentTypes": [
                {"CFBundleTypeRole": "Editor", "LSItemContentTypes": [project], "LSHandlerRank": "Owner"},
                {"CFBundleTypeRole": "Viewer", "LSItemContentTypes": ["public.image"], "LSHandlerRank": "Alternate"},
            ],
            "UTExportedTypeDeclarations": [
                {
                    "UTTypeIdentifier": project,
                    "UTTypeDescription": "segapp project",
                    "UTTypeConformsTo": ["public.data"],
                    "UTTypeTagSpecification": {"public.filename-extension": ["segapp"]},
                }
            ],
        },
    )
