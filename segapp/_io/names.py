"""What segapp calls the things that it leaves in users' folders."""

import re
from pathlib import PurePath

_LONG_SUFFIX = re.compile(r"(\.seg\.nrrd|\.\w{3}\.gz)$", re.I)

WORK_FOLDER = "segapp-work"  # Holds a labelled folder's projects, inside that folder.
MANIFEST = ".segapp-export"  # Lists what an export wrote into a folder.


def bare_name(path: PurePath) -> str:
    """A file's name without its suffix, which may be of two parts, as .nii.gz is."""
    return _LONG_SUFFIX.sub("", path.name) if _LONG_SUFFIX.search(path.name) else path.stem


def frame_name(number: int) -> str:
    """What exports call a frame of a video or a time series."""
    return f"frame_{number:06}.png"
