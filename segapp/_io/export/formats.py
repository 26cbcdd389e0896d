"""The list of export formats. To add one, subclass `Writer` and list it here."""

from dataclasses import dataclass
from pathlib import PurePath
from typing import Literal

from segapp._base.errors import SegappError


@dataclass(frozen=True)
class Format:
    """An export format. `about` tells users what it is for, in one sentence.

    `suffix` is that of one image's export and `set_suffix` a whole set's; "" is a folder.
    """

    key: str
    title: str
    writer: str  # Named and not imported, so that a menu of formats costs nothing.
    suffix: str
    about: str
    set_suffix: str = ""
    other_suffixes: tuple[str, ...] = ()
    holds: Literal["images", "volumes", "both"] = "images"

    @property
    def suffixes(self) -> tuple[str, ...]:
        """What the name of one image's export may end in."""
        return (self.suffix, *self.other_suffixes)

    def fits(self, is_volume: bool) -> bool:
        """Whether it can hold a volume, or else an image."""
        return self.holds in ("both", "volumes" if is_volume else "images")

    def check(self, is_volume: bool) -> None:
        """Refuse what it cannot hold."""
        if not self.fits(is_volume):
            kinds = (
                "a volume, not one image" if self.holds == "volumes" else "one image, not a volume"
            )
            *others, last = (key for key in FORMATS if FORMATS[key].fits(is_volume))
            raise SegappError(
                f"The format {self.key} holds {kinds}; choose {', '.join(others)} or {last}."
            )


FORMATS = {
    entry.key: entry
    for entry in (
        Format(
            "png",
            "Indexed PNG",
            "rasters.Png",
            ".png",
            "Background is 0, classes count from 1, and ignored pixels are 255.",
        ),
        Format(
            "binary",
            "One binary mask per label",
            "rasters.Binary",
            "",
            "A folder with one black and white PNG for each label.",
        ),
        Format(
            "tiff",
            "Label TIFF of classes",
            "rasters.Tiff",
            ".tif",
            "Class ids with the pixel size, for Fiji, napari and QGIS.",
            other_suffixes=(".tiff",),
            holds="both",
        ),
        Format(
            "nifti",
            "NIfTI",
            "rasters.Nifti",
            ".nii.gz",
            "Class ids that lie where the scan does, for ITK-SNAP and nnU-Net.",
            other_suffixes=(".nii",),
            holds="both",
        ),
        Format(
            "objects",
            "Label TIFF of objects",
            "rasters.Objects",
            ".tif",
            "Each object under its own number, for Fiji, napari and Cellpose.",
            other_suffixes=(".tiff", ".nii", ".nii.gz", ".nrrd", ".npy"),
            holds="both",
        ),
        Format(
            "slicer",
            "3D Slicer segmentation",
            "slicer.Slicer",
            ".seg.nrrd",
            "A segment for each class, with its name and its colour.",
            other_suffixes=(".nrrd",),
            holds="both",
        ),
        Format(
            "npy", "NumPy array", "rasters.Npy", ".npy", "Class ids, for numpy.load.", holds="both"
        ),
        Format(
            "overlay",
            "Overlay picture",
            "rasters.Overlay",
            ".png",
            "The image with the mask laid over it, to look at.",
            other_suffixes=(".jpg", ".jpeg"),
        ),
        Format(
            "voc",
            "Pascal VOC",
            "voc.Voc",
            "",
            "A folder with class masks, object masks and the label map.",
        ),
        Format(
            "coco",
            "COCO JSON",
            "coco.Coco",
            ".json",
            "One file that keeps every pixel of every object, with overlaps, holes and crowds.",
            set_suffix=".json",
        ),
        Format(
            "yolo",
            "YOLO segmentation",
            "yolo.Yolo",
            "",
            "A folder with one outline for each object, and data.yaml.",
        ),
        Format(
            "yolo-boxes",
            "YOLO boxes",
            "yolo.YoloBoxes",
            "",
            "A folder with one box for each object, and data.yaml, to train a detector.",
        ),
        Format(
            "labelme",
            "LabelMe JSON",
            "labelme.LabelMe",
            ".json",
            "Each object as a shape that LabelMe can edit.",
        ),
        Format(
            "cvat",
            "CVAT zip",
            "voc.Cvat",
            ".zip",
            "A zip for CVAT's Segmentation mask importer.",
            set_suffix=".zip",
        ),
        Format(
            "mots",
            "MOTS",
            "mots.Mots",
            "",
            "A mask of classes and tracks for each frame, for CVAT and tracking benchmarks.",
        ),
        Format(
            "imagej",
            "ImageJ ROIs (RoiSet.zip)",
            "imagej.ImageJ",
            ".zip",
            "An outline for each object on each slice, for ImageJ's ROI Manager.",
            holds="both",
        ),
        Format(
            "stl",
            "STL mesh",
            "stl.Stl",
            ".stl",
            "The surfaces of all objects in real units, for 3D Slicer or a printer.",
            holds="volumes",
        ),
        Format(
            "stl-objects",
            "One STL mesh per object",
            "stl.StlObjects",
            "",
            "A folder with the surface of each object, in real units.",
            holds="volumes",
        ),
    )
}
# Its writer needs matting, which lies above this layer, so whoever exports it brings that.
CUTOUT = Format(
    "cutout",
    "Cut-out pictures",
    "",
    ".png",
    "Each image's objects with a soft edge, and with the background and crop set under Cut out.",
    other_suffixes=(".webp", ".jpg", ".jpeg"),
)
ALL_FORMATS = {**FORMATS, CUTOUT.key: CUTOUT}


def format_of(path: PurePath) -> str | None:
    """The format of class ids that a file's name calls for, such as "nifti" for mask.nii.gz."""
    name = path.name.lower()
    keys = ("png", "tiff", "nifti", "slicer", "npy")
    return next((key for key in keys if name.endswith(FORMATS[key].suffixes)), None)
