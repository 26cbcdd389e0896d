"""Whatever is done to a file's bytes, it opens or gets one sentence, in bounded time and memory.

`python -m tests.io.test_damaged_files FOLDER ROUNDS` runs more rounds than the test does.
"""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
# Values that break a length, a count or a scale.
EXTREMES = (b"\xff\xff\xff\x7f", b"\xff\xff\xff\xff", bytes(4), b"\0\0\xc0\x7f", b"9999", b"nan ")


def samples(folder):
    import imagecodecs
    import SimpleITK as sitk
    import tifffile

    from tests.io.test_geotiff import write_map
    from tests.io.test_scans import random_scan, write_series
    from tests.io.test_video import counting, write_video

    scan = random_scan(0)
    for suffix in ("nii", "nrrd", "mha"):
        sitk.WriteImage(scan, folder / f"a.{suffix}")
    write_series(folder / "series", scan)
    stack = np.zeros((2, 3, 8, 9), np.uint8)
    options = {"metadata": {"axes": "TZYX", "unit": "um"}, "photometric": "minisblack"}
    tifffile.imwrite(folder / "a.tif", stack, imagej=True, **options)
    tifffile.imwrite(folder / "a.ome.tif", stack, **options)
    tifffile.imwrite(folder / "deep.tif", stack[0], volumetric=True, photometric="minisblack")
    write_map(folder / "map.tif", np.ones((4, 5), "f4"), nodata=-1)
    (folder / "a.avif").write_bytes(imagecodecs.avif_encode(counting(4)[0], primaries=9))
    for name in ("a.mkv", "a.avi", "a.ts"):
        write_video(folder / name, counting(12), "mpeg2video", g="4", bf="1")
    return [*sorted(path for path in folder.iterdir() if path.is_file()), folder / "series/IM10"]


def damaged(data, random):
    if random.random() < 0.15:
        return data[: random.integers(1, len(data))]
    data = bytearray(data)
    for _ in range(random.integers(1, 4)):
        at = random.integers(min(len(data), random.choice([400, 1000, len(data)])))
        new = EXTREMES[random.integers(len(EXTREMES))] if random.random() < 0.5 else random.bytes(1)
        data[at : at + len(new)] = new
    return data


def use(path):
    """Read the file, and do with its geometry what a project and an export do."""
    import json

    from segapp._io.encode import label_tiff
    from segapp._io.volumes.nifti import label_nifti
    from segapp._io.volumes.nrrd import nrrd_bytes
    from segapp._io.volumes.reading import read_source, third_axis
    from segapp._model.geometry import Geometry

    axis = third_axis(path)
    page = 2 if axis == "both" or path.suffix in (".mkv", ".avi", ".ts") else None
    image = read_source(path, "depth" if axis == "both" else None, page)
    geometry = Geometry.of(json.loads(json.dumps(image.geometry.record(), allow_nan=False)))
    ids = np.zeros((2,) * len(image.shape), np.uint8)
    label_nifti(ids, geometry, None, False), nrrd_bytes(ids, geometry), label_tiff(ids, geometry)
    return geometry.view(0) if image.is_volume else image.without_gaps


def fuzz(folder, rounds):
    import resource

    import psutil

    from segapp import SegappError

    paths = samples(folder)
    limit = psutil.Process().memory_info().vms + 2 * 10**9
    resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    for path in paths:
        whole = path.read_bytes()
        use(path)
        for seed in range(rounds):
            path.write_bytes(damaged(whole, np.random.default_rng(seed)))
            began = time.process_time()
            try:
                use(path)
            except SegappError as error:
                if "\n" in str(error) or not str(error).endswith("."):
                    print(path.name, seed, "is not one sentence:", error)
            except Exception as error:
                print(path.name, seed, repr(error))
            if time.process_time() - began > 5:
                print(path.name, seed, "took too long")
        path.write_bytes(whole)


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_damaged_files_open_or_get_one_sentence(tmp_path):
    command = [sys.executable, "-m", "tests.io.test_damaged_files", tmp_path, "25"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


if __name__ == "__main__":
    fuzz(Path(sys.argv[1]), int(sys.argv[2]))
