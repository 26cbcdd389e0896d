"""What segapp calls the things that it leaves in users' folders."""

WORK_FOLDER = "segapp-work"  # Holds a labelled folder's projects, inside that folder.
MANIFEST = ".segapp-export"  # Lists what an export wrote into a folder.


def frame_name(number: int) -> str:
    """What exports call a frame of a video or a time series."""
    return f"frame_{number:06}.png"
