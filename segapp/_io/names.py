"""What segapp calls the things that it leaves in users' folders."""

WORK_FOLDER = "segapp-work"  # Holds a labelled folder's projects, inside that folder.
MANIFEST = ".segapp-export"  # Lists what an export wrote into a folder.
