"""Runs an installed segapp through its jobs, outside the checkout.

python packaging/smoke.py COMMAND...
"""

import csv
import json
import os
import shutil
import struct
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

ASSETS = Path(__file__).resolve().parents[1] / "assets"
SEGMENT = "segment sample.png --seeds sample-strokes.png"
MAIN_JOB = (
    "--version",
    f"{SEGMENT} -o mask.png",
    "measure mask.png -o objects.csv",
    f"{SEGMENT} --prior sam -o prior.png",
    "measure prior.png -o prior.csv",
)
# The first of two equal photos has a mask, so the second should be proposed about the same one.
PROPOSAL = (
    f"{SEGMENT} -o masks/1.png",
    "propose photos --from masks --pretrained",
    "export photos --status proposed --format coco -o proposed.json",
)
# Between them, these reach every library that is imported late.
OTHER_JOBS = (
    f"{SEGMENT} --form laplacian --mode similar --area 1:1000: -o other.png",
    "export mask.png --image sample.png --format yolo -o yolo",
    "export mask.png --image sample.png --format tiff -o mask.tif",
    "measure mask.tif --image sample.png --split -o split.csv",
    "export mask.png --image sample.png --format imagej -o RoiSet.zip",
    "export yolo --format coco -o set.json",
    "cutout sample.png --mask mask.png -o cutout.webp",
    f"{SEGMENT} --mode gmm -o paper.png",
    "track frames --mask mask.png -o tracked",
    "export scan.mha --format slicer -o scan.seg.nrrd",
    "export scan.seg.nrrd --format nifti -o scan.nii.gz",
    "measure scan.nii.gz --image series -o scan.csv",
)
_WINDOW_SECONDS = 10


def write_scan(folder: Path) -> None:
    """One volume of 2 × 2 × 2 voxels, as a MetaImage file and as a DICOM series."""
    header = "NDims = 3\nDimSize = 2 2 2\nElementType = MET_UCHAR\nElementDataFile = LOCAL\n"
    (folder / "scan.mha").write_bytes(header.encode() + b"\1" * 8)
    (folder / "series").mkdir()
    for z in (0, 1):
        numbers = {0x02: 1, 0x10: 2, 0x11: 2, 0x100: 8, 0x101: 8, 0x103: 0}  # 2 × 2 pixels, 8 bits.
        elements = {(0x28, tag): struct.pack("<H", value) for tag, value in numbers.items()} | {
            (0x08, 0x16): b"1.2.840.10008.5.1.4.1.1.2\0",
            (0x20, 0x32): rb"0\0\%d " % z,
            (0x20, 0x37): rb"1\0\0\0\1\0 ",
            (0x28, 0x04): b"MONOCHROME2 ",
            (0x28, 0x30): rb"1\1 ",
            (0x7FE0, 0x10): b"\1" * 4,
        }
        parts = (
            struct.pack("<HHI", *tag, len(data)) + data for tag, data in sorted(elements.items())
        )
        (folder / "series" / f"{z}.dcm").write_bytes(b"".join(parts))


def check_proposal(path: Path) -> None:
    """Exit with a message unless the second photo's cup is about as large as the first's."""
    coco = json.loads(path.read_bytes())
    areas = [
        sum(found["area"] for found in coco["annotations"] if found["image_id"] == image["id"])
        for image in coco["images"]
    ]
    if len(areas) != 2 or min(areas) <= 0.7 * max(areas):
        sys.exit(f"The example and its proposal came out as {areas} pixels.")


def check(
    command: Sequence[str | Path],
    jobs: Sequence[str] = MAIN_JOB + PROPOSAL + OTHER_JOBS,
    has_kernels: bool = False,
) -> None:
    """Exit with a message unless the jobs work, compile only once, and the window opens.

    The first check on a machine downloads the pretrained models.
    """
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for name in ("sample.png", "sample-strokes.png"):
            shutil.copy(ASSETS / name, folder)
        write_scan(Path(folder))
        for name in ("frames", "photos", "masks"):
            Path(folder, name).mkdir()
        for name in ("frames/1.png", "frames/2.png", "photos/1.png", "photos/2.png"):
            shutil.copy(ASSETS / "sample.png", Path(folder, name))
        environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTHON")}
        environment |= {"NUMBA_DEBUG_CACHE": "1", "QT_QPA_PLATFORM": "offscreen"}
        environment.setdefault("HF_HOME", str(Path.home() / ".cache" / "huggingface"))
        environment |= {"SEGAPP_HOME": folder, "XDG_CACHE_HOME": folder}
        where = {"cwd": folder, "env": environment, "text": True, "errors": "replace"}

        def run(job: str) -> str:
            done = subprocess.run([*command, *job.split()], capture_output=True, **where)
            if done.returncode:
                sys.exit(f"segapp {job} failed:\n{done.stderr}")
            return done.stdout

        for job in jobs:
            if "data saved" in run(job) and has_kernels and job in MAIN_JOB:
                sys.exit(f"segapp {job} had to compile a kernel.")
        for table in ("objects.csv", "prior.csv"):
            with Path(folder, table).open(encoding="utf-8-sig", newline="") as file:
                area = sum(int(row["area_px"]) for row in csv.DictReader(file))
            if not 20_000 < area < 150_000:
                sys.exit(f"The sample's cup came out as {area} pixels in {table}.")
        if PROPOSAL[-1] in jobs:
            check_proposal(Path(folder, "proposed.json"))
        again = "".join(map(run, jobs))
        if "data loaded" not in again or "data saved" in again:
            sys.exit("A second run did not take all its kernels from the cache.")

        with subprocess.Popen(
            [*command, "sample.png"], stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, **where
        ) as window:
            try:
                sys.exit(f"The window closed:\n{window.communicate(timeout=_WINDOW_SECONDS)[1]}")
            except subprocess.TimeoutExpired:
                if os.name == "nt":  # There the command may be only the parent of the program.
                    subprocess.run(["taskkill", "/f", "/t", "/pid", str(window.pid)])
                window.kill()
            if "Traceback" in (errors := window.communicate()[1]):
                sys.exit(f"The window met an error:\n{errors}")


if __name__ == "__main__":
    check(sys.argv[1:])
    print("It works.")
