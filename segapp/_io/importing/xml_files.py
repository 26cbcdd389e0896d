"""Catalogues XML files, which only their content tells to be CVAT's or Pascal VOC's."""

from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

from segapp._base.errors import SegappError
from segapp._base.limits import check_memory
from segapp._io.folder import stem_of, suffix_of
from segapp._io.importing import cvat, voc_boxes
from segapp._io.importing.catalogue import Catalogue, Entry, Request
from segapp._io.reading import open_input


def catalogue(root: Path, files: Sequence[str], request: Request) -> Catalogue:
    """CVAT has one file for a whole set, and VOC one for each image."""
    names = [name for name in files if suffix_of(name) == ".xml"]
    if not request.alone:
        is_cvat = "annotations.xml" in names and not request.beside
        own = [name for name in names if request.has_image(stem_of(name))]
        names = ["annotations.xml"] if is_cvat else own or names * (not request.beside)
    voc: dict[str, voc_boxes.Listed | Entry] = {}
    for place, name in enumerate(names):
        request.step(place, len(names))
        try:
            document = parse_xml(root / name)
            if document.tag == "annotations":
                if not request.beside:
                    return cvat.catalogue(root / name, document, request)
            elif document.tag == "annotation":
                voc[name] = voc_boxes.listed(root / name, document)
            elif request.alone:
                raise SegappError(
                    f"{root / name} is neither CVAT's nor Pascal VOC's XML; export one of those."
                )
        except SegappError as error:
            if request.alone or name == "annotations.xml":
                raise
            if request.has_image(stem_of(name)) and not request.beside:
                voc[name] = Entry.failing(stem_of(name), root / name, str(error))
    return voc_boxes.catalogue(root, voc, request)


def parse_xml(path: Path) -> ElementTree.Element:
    """The root element. Python's parser fetches no entity, and limits how far they expand."""
    with open_input(path) as file:
        check_memory(12 * path.stat().st_size, f"Reading {path.name}")
        try:
            return ElementTree.parse(file).getroot()
        except (ElementTree.ParseError, ValueError, LookupError) as error:
            raise SegappError(f"{path} is not valid XML ({error}); export it again.") from None
