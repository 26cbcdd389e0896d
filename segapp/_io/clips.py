"""Lists what a file holds in order: a video's frames, or a microscope's times and scenes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from segapp._base.errors import SegappError
from segapp._io.folder import images_among, list_files
from segapp._io.formats import format_of
from segapp._io.image import PAGED_FORMATS, PageChoiceError, decode, open_pages
from segapp._io.names import frame_name
from segapp._io.video.container import is_video
from segapp._io.volumes.reading import is_scan, third_axis, volume_places
from segapp._io.volumes.stacks import volumes_in


@dataclass(frozen=True)
class Frame:
    """One image or volume of a set. `name` is what exports call it.

    `place` is its index on each of the file's named axes, and `scene` the name of its scene. A
    `volume` has its number among the file's volumes, and its middle slice for a `page`.
    """

    name: str
    path: Path
    page: int | None = None
    place: Mapping[str, int] = field(default_factory=dict)
    scene: str = ""
    volume: int | None = None


def list_frames(clip: Path) -> list[Frame]:
    """The images that are directly in a folder, or all the pages of a file."""
    if clip.is_dir():
        names = [name for name in images_among(list_files(clip)) if "/" not in name]
        if not names:
            raise SegappError(
                f"{clip} holds no frames; choose the folder that they are directly in."
            )
        return [Frame(name, clip / name) for name in names]
    if format_of(clip) in PAGED_FORMATS:
        with open_pages(clip) as pages:
            places, scenes = pages.places, pages.scenes
    else:
        places, scenes = [{}] * _page_count(clip), {}
    if len(places) < 2:
        raise SegappError(
            f"{clip} is one image; give a folder of frames, a video or a time series."
        )
    return [
        Frame(frame_name(page), clip, page, place, scenes.get(place.get("scene", -1), ""))
        for page, place in enumerate(places, start=1)
    ]


def list_volumes(path: Path) -> list[Frame]:
    """The volumes of a file that holds one for each of several times or scenes, or else none."""
    found: list[tuple[int | None, Mapping[str, int]]] = []
    scenes: Mapping[int, str] = {}
    if is_scan(path):
        found = [(None, place) for place in volume_places(path)]
    elif third_axis(path) == "both":
        with open_pages(path) as pages:
            found = [(own[len(own) // 2] + 1, place) for place, own in volumes_in(pages)]
            scenes = pages.scenes
    return [
        Frame(_volume_name(place), path, page, place, scenes.get(place.get("scene", -1), ""), n)
        for n, (page, place) in enumerate(found if len(found) > 1 else (), start=1)
    ]


def clip_notes(clip: Path) -> list[str]:
    """What whoever works on the whole clip must be told, such as that its file ends early."""
    if not is_video(clip):
        return []
    from segapp._io.video.reading import video_notes

    return video_notes(clip)


def _volume_name(place: Mapping[str, int]) -> str:
    """Such as scene002_time010.tif."""
    return "_".join(f"{axis.replace(' ', '')}{at + 1:03}" for axis, at in place.items()) + ".tif"


def _page_count(path: Path) -> int:
    try:
        decode(path)
    except PageChoiceError as pages:
        return pages.count
    return 1
