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
_DIGITS = re.compile(r"\d+")


def list_files(folder: Path) -> list[str]:
    """Paths within `folder`, with forward slashes. Hidden files and projects are left out."""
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
            if entry.name in (WORK_FOLDER, "__MACOSX") or (
                entry.name[0] == "." and entry.name != MANIFEST
            ):
                continue
            if os.path.isfile(entry) if entry.is_symlink() else entry.is_file():  # noqa: PTH113
                files.append(within + entry.name)
            elif os.path.isdir(entry) and (real := os.path.realpath(entry)) not in seen:  # noqa: PTH112
                seen.add(real)
                todo.append(f"{within}{entry.name}/")
    return in_natural_order(files)


def in_natural_order(names: Iterable[str]) -> list[str]:
    """So that 2.jpg comes before 10.jpg, and a folder's own files before its subfolders'."""

    def key(name: str) -> tuple[str, str, str]:
        folder, _, base = _DIGITS.sub(lambda n: n[0].zfill(16), name.lower()).rpartition("/")
        return folder, base, name

    return sorted(names, key=key)


def suffix_of(name: str) -> str:
    return name[len(stem_of(name)) :].lower()


def stem_of(name: str) -> str:
    """The path without its suffix. pathlib takes ten times as long."""
    dot = name.rfind(".")
    return name[:dot] if dot > name.rfind("/") + 1 else name


def images_among(files: Collection[str]) -> list[str]:
    """Without masks, which are known by a name such as a_masks.tif or masks/a.png beside a.jpg."""
    pictures = [it for it in files if suffix_of(it) in IMAGE_SUFFIXES]
    stems = {stem_of(it) for it in pictures}
    twins = {_bare(it) for it in stems if not is_in(it, MASK_FOLDERS)}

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

    return [it for it in pictures if not is_mask(it)]


def outside_exports(files: Collection[str]) -> list[str]:
    """Without the subfolders that are exports, or data sets of their own, unless they are all."""
    signs = (MANIFEST, "data.yaml", "labelmap.txt")
    places = (it.rpartition("/") for it in files)
    exports = tuple({f"{folder}/" for folder, _, name in places if folder and name in signs})
    rest = [it for it in files if not it.startswith(exports)]
    return rest if any(suffix_of(it) in IMAGE_SUFFIXES for it in rest) else list(files)


def is_in(name: str, folders: frozenset[str]) -> bool:
    return "/" in name and not folders.isdisjoint(name.lower().split("/")[:-1])


def _bare(stem: str) -> str:
    *folders, name = stem.split("/")
    kinds = IMAGE_FOLDERS | MASK_FOLDERS if folders else ()
    return "/".join([*(it for it in folders if it.lower() not in kinds), name])
