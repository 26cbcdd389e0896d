"""Lists a folder's images, apart from the masks and exports that lie among them."""

import os
import re
from collections.abc import Collection, Iterable
from pathlib import Path

from segapp._base.errors import SegappError
from segapp._io.image import IMAGE_SUFFIXES
from segapp._io.names import MANIFEST, WORK_FOLDER

IMAGE_FOLDERS = frozenset({"images", "image", "imgs", "img", "jpegimages"})
VOC_FOLDERS = frozenset({"segmentationclass", "segmentationobject"})
MASK_FOLDERS = frozenset({"masks", "mask", "labels", "label", "annotations", "gt", "instances"})
MASK_ENDING = re.compile(r"(?:_cp)?[-_. ](?:masks?|pred|seg|labels?|instances?|gt)$", re.I)
_IN_VOC_MASKS = re.compile(r"(?:^|/)segmentation(?:class|object)\w*/", re.I)
_DIGITS = re.compile(r"(\d+)")
_MAY_BE_MASK = re.compile("mask|pred|seg|label|instance|gt|annotations")


def list_files(folder: Path) -> list[str]:
    """List the files in a folder and its subfolders.

    They are paths within `folder`, with forward slashes. Hidden files and the work folder are left
    out.
    """
    files, todo, seen = [], [""], {os.path.realpath(folder)}
    while todo:
        within = todo.pop()
        try:
            with os.scandir(folder / within) as entries:
                listed = list(entries)
        except OSError as error:
            if within:  # Such as lost+found.
                continue
            raise SegappError(f"Cannot list {folder}: {error.strerror}; choose another.") from None
        for entry in listed:
            name = entry.name
            if name in (WORK_FOLDER, "__MACOSX") or (name[0] == "." and name != MANIFEST):
                continue
            if entry.is_file(follow_symlinks=False) or os.path.isfile(entry):  # noqa: PTH113
                files.append(within + name)
            elif os.path.isdir(entry) and (real := os.path.realpath(entry)) not in seen:  # noqa: PTH112
                seen.add(real)
                todo.append(f"{within}{name}/")
    return in_natural_order(files)


def in_natural_order(names: Iterable[str]) -> list[str]:
    """Sort so that 2.jpg comes before 10.jpg, and a folder's own files before its subfolders'."""
    names = sorted(names)
    # One pass over all the names together takes a fifth of the time of one pass for each.
    parts = _DIGITS.split("\0".join(names).lower())
    parts[1::2] = [digits.zfill(16) for digits in parts[1::2]]
    keys = "".join(parts).split("\0")
    keys = ["\0".join(key.rsplit("/", 1)) if "/" in key else f"\0{key}" for key in keys]
    return [names[at] for at in sorted(range(len(names)), key=keys.__getitem__)]


def suffix_of(name: str) -> str:
    return name[len(stem_of(name)) :].lower()


def stem_of(name: str) -> str:
    """The path without its suffix. pathlib takes ten times as long."""
    dot = name.rfind(".")
    return name[:dot] if dot > name.rfind("/") + 1 else name


def images_among(files: Collection[str]) -> list[str]:
    """The pictures but for masks, known by a name such as a_masks.tif or masks/a.png by a.jpg."""
    pictures = [name for name in files if name[name.rfind(".") :].lower() in IMAGE_SUFFIXES]
    # Most folders have no name that could be a mask's, which one search of them all shows.
    if not _MAY_BE_MASK.search("\n".join(pictures).lower()):
        return pictures
    stems = {stem_of(name) for name in pictures}
    twins = {_bare(stem) for stem in stems if not is_in(stem, MASK_FOLDERS)}

    def is_mask(name: str) -> bool:
        stem = stem_of(name)
        bare = MASK_ENDING.sub("", stem)
        if _IN_VOC_MASKS.search(name):
            return True
        if suffix_of(name) in (".jpg", ".jpeg"):
            return False
        if is_in(name, MASK_FOLDERS):
            return _bare(stem) in twins or _bare(bare) in twins
        return bare != stem and bare in stems

    return [name for name in pictures if not is_mask(name)]


def outside_exports(files: Collection[str]) -> list[str]:
    """The files but for subfolders that are exports or data sets of their own, unless all are."""
    signs = tuple(f"/{name}" for name in (MANIFEST, "data.yaml", "labelmap.txt"))
    nested = (name for name in files if "/" in name)
    exports = tuple({name[: name.rfind("/") + 1] for name in nested if name.endswith(signs)})
    rest = [name for name in files if not name.startswith(exports)] if exports else []
    return rest if any(suffix_of(name) in IMAGE_SUFFIXES for name in rest) else list(files)


def is_in(name: str, folders: frozenset[str]) -> bool:
    return "/" in name and not folders.isdisjoint(name.lower().split("/")[:-1])


def _bare(stem: str) -> str:
    *folders, name = stem.split("/")
    kinds = IMAGE_FOLDERS | MASK_FOLDERS if folders else ()
    return "/".join([*(folder for folder in folders if folder.lower() not in kinds), name])
