"""An image has the same work however it is opened, and one program at a time writes it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from segapp import Project
from segapp._gui.dialogs.versions import VersionsDialog
from segapp._session.dataset import Dataset
from tests.gui.scenes import two_discs
from tests.gui.test_dataset import exported

pytestmark = pytest.mark.filterwarnings("ignore:__array__ implementation")
ROOT = Path(__file__).parents[2]


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "trip/day").mkdir(parents=True)
    for name in "abc":
        two_discs(folder / f"{name}.png")
    return folder


def draw(user, left, class_name=None):
    if class_name:
        user.editor.sidebar.labels.list.item(1).setText(class_name)
    user.polygon([(left, 10), (left + 15, 10), (left + 15, 30)])
    user.workspace.live.select(())
    user.settle()


def classes(user):
    return [user.state.label(obj.class_id).name for obj in user.state.objects]


def go_to(user, name):
    user.editor.folder.go_to(name)
    user.settle()


def test_photos_that_were_labelled_alone_keep_their_work_and_classes_in_a_folder(
    user, folder, tmp_path
):
    for name, class_name in (("a", "cat"), ("b", "dog")):  # Each calls its class 1.
        user.open(folder / f"{name}.png")
        draw(user, 10, class_name)
    user.open(folder)
    assert classes(user) == ["cat"] and not user.warning
    assert [*map(user.workspace.dataset.status, ("b.png", "c.png"))] == ["in progress", "new"]
    user.editor.sidebar.labels.list.item(2).setText("wolf")
    draw(user, 40)
    found = exported(user, tmp_path / "out.json")
    assert [row[:2] for row in found] == [("a.png", "cat"), ("a.png", "cat"), ("b.png", "wolf")]
    assert sorted(path.name for path in folder.rglob("*.segapp")) == [
        "a.png.segapp",
        "b.png.segapp",
    ]


def test_a_folder_s_work_is_there_for_a_photo_alone_and_for_the_folder_above(new_user, folder):
    (user := new_user()).open(folder)
    draw(user, 10, "cat")
    user.command("done")
    user.settle()
    user.window.close()
    (user := new_user()).open(folder / "a.png")
    assert classes(user) == ["cat"]
    user.open(folder.parent)
    assert classes(user) == ["cat"] and user.workspace.dataset.status("day/a.png") == "done"
    user.command("done")
    draw(user, 40)
    go_to(user, "day/b.png")
    draw(user, 10)
    user.open(folder)
    go_to(user, "a.png")
    assert classes(user) == ["cat", "cat"]
    statuses = [*map(user.workspace.dataset.status, ("a.png", "b.png", "c.png"))]
    assert statuses == ["in progress", "in progress", "new"]
    assert len([*folder.parent.rglob("*.segapp")]) == 2


def test_a_page_is_the_same_as_its_frame(user, tmp_path):
    frames = np.stack([np.array(Image.open(two_discs(tmp_path / "a.png")))] * 3)
    tifffile.imwrite(clip := tmp_path / "t.tif", frames, imagej=True, metadata={"axes": "TYXS"})
    user.open(clip, page=2)
    draw(user, 10)
    user.open(clip)
    go_to(user, "frame_000002.png")
    assert len(user.state.objects) == 1
    go_to(user, "frame_000003.png")
    draw(user, 10)
    draw(user, 40)
    user.open(tmp_path / "a.png")
    user.open(clip, page=3)
    assert len(user.state.objects) == 2


@pytest.mark.parametrize("choice", [0, 1])
def test_of_two_versions_one_is_chosen_and_both_are_kept(user, tmp_path, choice):
    folder = shutil.copytree(ROOT / "tests/session/version-2/twice", tmp_path / "twice")
    files = [folder / "segapp-work/a.png.segapp", folder / "a.png.segapp"]
    other = files[1 - choice].read_bytes()
    user.open(folder / "a.png")
    assert "other work" in user.warning
    user.editor.banner.button.click()
    user.settle()
    dialog = user.window.findChild(VersionsDialog)
    dialog.list.setCurrentRow(choice)
    dialog.accept()
    user.settle()
    assert user.mask[[(24, 70), (22, 22)][choice]] and len(user.state.objects) == 1
    assert not user.warning
    assert [path.read_bytes() for path in folder.rglob("*set aside.segapp")] == [other]


HOLD = """
import sys
from pathlib import Path
from segapp._session.storage.locks import locked
with locked(Path(sys.argv[1])):
    print(flush=True)
    sys.stdin.read()
"""


@pytest.mark.parametrize("work", ["a.png.segapp", "segapp-work/dataset.json"])
def test_a_program_with_other_temporary_and_data_folders_is_noticed(user, folder, tmp_path, work):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    env = os.environ | dict.fromkeys(("TMPDIR", "TEMP", "SEGAPP_HOME"), str(elsewhere))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command = [sys.executable, "-c", HOLD, folder / work]
    with subprocess.Popen(command, cwd=ROOT, env=env, **pipes) as holder:
        holder.stdout.readline()
        user.open(folder / "a.png" if work.endswith(".segapp") else folder)
        assert "another window" in user.warning
    user.window.close()
    assert sorted(path.name for path in folder.iterdir()) == ["a.png", "b.png", "c.png"]


def test_pictures_that_segapp_saved_are_not_images_of_the_set(user, folder):
    two_discs(folder / "b-cutout.png")
    user.open(folder)
    draw(user, 10)
    user.editor.exchange.export("overlay", folder / "for the report.png")
    user.settle()
    assert (folder / "for the report.png").exists()
    assert Dataset(folder).names == ["a.png", "b.png", "c.png"]


def exported_images(user, out):
    user.editor.exchange.export("png", out, True)
    user.settle()
    return sorted(path.name for path in out.glob("*.png"))


def test_work_that_is_begun_while_its_folder_opens_is_part_of_the_set(user, tmp_path):
    (folder := tmp_path / "photos").mkdir()
    for name in "abc":
        two_discs(folder / f"{name}.png")
    user.open(folder / "c.png")
    read = Dataset(folder).opened()
    draw(user, 10)
    user.editor.folder.open(read)
    user.settle()
    assert exported_images(user, tmp_path / "out") == ["c.png"]


def test_work_that_a_script_began_meanwhile_is_exported_once_it_is_shown(user, tmp_path):
    (folder := tmp_path / "photos").mkdir()
    for name in "abc":
        two_discs(folder / f"{name}.png")
    user.open(folder)
    project = Project.open(folder / "c.png")
    project.add(np.ones(project.labels.shape))
    project.save()
    go_to(user, "c.png")
    assert user.mask.all() and exported_images(user, tmp_path / "out") == ["c.png"]
