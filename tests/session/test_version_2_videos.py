"""Work that release 2 saved on a cut and on a mirrored video stays on its picture.

Each frame has a white bar in a place of its own, and each saved mask covers the bar that the
release showed: on pages 2, 9, 16, 23 and 35 of the cut clip, on its page 30 opened alone, and on
page 2 of the mirrored one. Pages 2 and 9 were the same picture. The last page of each is done.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

from segapp._session.dataset import Dataset
from segapp._session.set_writer import SetWriter
from segapp._session.storage.loading import load_image, load_project


@pytest.fixture
def work(tmp_path):
    return Path(shutil.copytree(Path(__file__).with_name("version-2-videos"), tmp_path / "work"))


def covers_the_bar(loaded):
    snapshot = loaded.snapshot
    bar = snapshot.read_image().pixels[..., 1] > 128
    return bar.any() and np.array_equal(snapshot.annotation().mask > 0, bar)


@pytest.mark.parametrize(
    ("name", "pages"), [("cut.mkv", [2, 9, 16, 23, 28]), ("mirrored.mp4", [2])]
)
def test_a_clip_s_work_follows_its_pictures_before_and_after_saving(work, name, pages):
    names = [f"frame_{page:06}.png" for page in pages]
    for _ in range(2):
        clip = Dataset(work / name).opened()
        assert (sorted(clip.started), clip.done, clip.current) == (names, {names[-1]}, names[-1])
        assert all(covers_the_bar(clip.load(frame, {})) for frame in names)
        with SetWriter(clip) as writer:
            writer.change(names[0], lambda state: state.with_prompts(tight=True))


def test_two_projects_of_one_picture_are_both_offered(work):
    assert len(Dataset(work / "cut.mkv").versions_of("frame_000002.png", {})) == 2


def test_every_project_opens_by_itself(work):
    projects = [*work.rglob("*.segapp")]
    assert len(projects) == 7 and all(covers_the_bar(load_project(path, {})) for path in projects)
    assert covers_the_bar(load_image(work / "cut.mkv", 23, {}))


def test_a_renaming_that_was_killed_goes_on(work):
    (project,) = work.glob("*/cut.mkv/frame_000016.png.segapp")
    project.rename(f"{project}.moving")
    assert covers_the_bar(Dataset(work / "cut.mkv").load("frame_000009.png", {}))
