"""Carrying objects through a clip."""

import json
from dataclasses import replace
from unittest.mock import PropertyMock, patch

import numpy as np
import pytest
import tifffile
from PIL import Image
from pycocotools.coco import COCO

from segapp._cli import main
from segapp._gui.dialogs.export import ExportDialog
from segapp._model.settings import SolveSettings
from segapp._session.dataset import Dataset
from segapp._session.set_writer import SetWriter
from tests.io.test_video import write_video
from tests.segment.test_tracking import iou, scene

pytestmark = pytest.mark.filterwarnings("ignore:__array__ implementation")
PLACES = [{1: (25, 30 + 6 * t), 2: (65, 130 - 6 * t)} for t in range(5)]


def save(folder, places=PLACES):
    frames, truths = zip(*map(scene, places), strict=True)
    folder.mkdir()
    for number, frame in enumerate(frames, start=8):
        Image.fromarray(frame).save(folder / f"{number}.png")
    return frames, truths


def box(user, y, x):
    user.command("tool.box")
    user.drag([(x - 17, y - 17), (x + 17, y + 17)])


def go_to(user, position):
    user.editor.frames.slider.setValue(position)
    user.settle()


def carry(user, keys):
    user.key(keys)
    user.wait_until(lambda: not user.editor.carrying.is_running)
    user.settle()


def tracks(path):
    """Each frame's masks by track id."""
    coco = COCO(path)
    return [
        {it["track_id"]: coco.annToMask(it) > 0 for it in coco.imgToAnns[image]}
        for image in sorted(coco.imgs)
    ]


@pytest.mark.parametrize("kind", ["folder", "video", "time series"])
def test_objects_go_through_a_clip_and_out_as_tracks(user, new_user, tmp_path, kind):
    frames, truths = save(clip := tmp_path / "clip")
    if kind == "video":
        clip = write_video(tmp_path / "clip.mp4", frames)
    elif kind == "time series":
        metadata = {"axes": "TYXS"}
        tifffile.imwrite(
            clip := tmp_path / "t.tif", np.stack(frames), imagej=True, metadata=metadata
        )
    user.open(clip)
    assert user.editor.frames.isVisible()
    box(user, *PLACES[0][1])
    user.key("Return")
    box(user, *PLACES[0][2])  # Still being solved, and not accepted.
    carry(user, "T")
    assert user.editor.frames.place.text() == "2 of 5"
    carry(user, "Shift+T")
    last = user.objects
    user.window.close()

    assert main(["export", str(clip), "--format", "coco", "-o", str(tmp_path / "a.json")]) == 0
    exported = tracks(tmp_path / "a.json")
    for found, truth in zip(exported, truths, strict=True):
        assert min(iou(found[track], truth == track) for track in (1, 2)) > 0.85
    (again := new_user()).open(clip)
    for track in (1, 2):
        assert np.array_equal(again.objects[track], last[track])
        assert np.array_equal(exported[-1][track], last[track])


def test_a_correction_holds_and_a_deletion_ends_the_track(user, tmp_path):
    _, truths = save(tmp_path / "clip")
    user.open(tmp_path / "clip")
    box(user, *PLACES[0][1])
    carry(user, "Shift+T")
    go_to(user, 2)
    user.workspace.session.select([1])
    user.command("tool.mask")
    user.drag([(58, 25), (62, 25)])
    user.settle()
    corrected = user.objects[1]
    assert corrected[25, 62] and not truths[2][25, 62]
    go_to(user, 3)
    user.workspace.session.delete([1])
    go_to(user, 0)
    carry(user, "Shift+T")
    assert user.objects == {}
    go_to(user, 2)
    assert np.array_equal(user.objects[1], corrected)


def test_frames_without_the_object_are_flagged(user, tmp_path):
    save(tmp_path / "clip", [{1: (45, 60)}, {1: (45, 63)}, {}, {1: (45, 66)}])
    user.open(tmp_path / "clip")
    user.key("T")
    assert "no object to carry" in user.warning
    box(user, 45, 60)
    carry(user, "Shift+T")
    assert "seems lost in 1 frame" in user.warning and user.editor.frames.slider.flagged == [2]
    index = json.loads((tmp_path / "clip/segapp-work/dataset.json").read_text())
    assert index["flagged"] == ["10.png"]
    user.key("Shift+PgUp")
    user.settle()
    user.key("Ctrl+Return")
    user.settle()
    assert user.editor.frames.slider.flagged == []


def test_the_key_stops_a_run_and_a_frame_of_another_size_is_named(user, tmp_path):
    save(tmp_path / "clip")
    Image.new("RGB", (50, 40)).save(tmp_path / "clip/11.png")
    user.open(tmp_path / "clip")
    box(user, *PLACES[0][1])
    user.settle()
    user.key("Shift+T")
    carry(user, "Shift+T")
    assert user.editor.frames.place.text() == "1 of 5"
    carry(user, "Shift+T")
    assert "11.png is 50 × 40" in user.warning and user.editor.frames.place.text() == "3 of 5"


def test_the_key_also_stops_a_run_that_waits_for_a_solve(user, tmp_path):
    save(tmp_path / "clip")
    user.open(tmp_path / "clip")
    box(user, *PLACES[0][1])
    busy = PropertyMock(return_value=True)
    with patch.object(type(user.workspace.session.solver), "solving", busy, create=True):
        user.key("Shift+T")
        assert user.editor.carrying.is_running
        user.key("Shift+T")
        assert not user.editor.carrying.is_running
    user.settle()
    assert user.editor.frames.place.text() == "1 of 5"


def test_a_carry_is_one_undo_step_and_leaves_done_frames_alone(user, tmp_path):
    _, truths = save(clip := tmp_path / "clip")
    user.open(clip)
    box(user, *PLACES[0][1])
    carry(user, "Shift+T")
    user.key("Ctrl+Z")
    user.settle()
    assert [path.name for path in clip.rglob("*.segapp")] == ["8.png.segapp"]
    user.key("Ctrl+Y")
    go_to(user, 2)
    user.key("Ctrl+Return")
    go_to(user, 0)
    done = (clip / "segapp-work/10.png.segapp").read_bytes()
    box(user, *PLACES[0][2])
    carry(user, "Shift+T")
    assert (clip / "segapp-work/10.png.segapp").read_bytes() == done
    assert iou(user.objects[2], truths[4] == 2) > 0.85, "the new track ended at the done frame"
    user.key("Ctrl+Z")
    go_to(user, 1)
    assert [*user.objects] == [1]


def test_the_object_model_stays_off_in_frames_that_were_saved_with_it(user, tmp_path):
    save(clip := tmp_path / "clip")
    with SetWriter(dataset := Dataset(clip)) as writer:
        for name in dataset.names[1:]:
            writer.change(name, lambda state: replace(state, settings=SolveSettings(prior="sam")))
    user.open(clip)
    box(user, *PLACES[0][1])
    carry(user, "Shift+T")
    assert user.editor.frames.place.text() == "5 of 5" and not user.warning
    assert not user.editor.sidebar.finding.prior.isChecked()


def test_export_names_the_frame_beside_its_video_and_leads_on_to_the_whole_clip(user, tmp_path):
    def dialog():
        return next(it for it in user.window.findChildren(ExportDialog) if it.isVisible())

    frames, _ = save(tmp_path / "frames")
    user.open(write_video(tmp_path / "clip.mp4", frames))
    box(user, *PLACES[0][1])
    carry(user, "T")
    user.command("export")
    assert dialog().out == tmp_path / "clip_mp4_2_mask.png" and dialog().all_images.isVisible()
    dialog().all_images.click()
    assert dialog().windowTitle() == "Export the set" and not dialog().all_images.isVisible()
    dialog().reject()
    go_to(user, 4)
    user.command("export")
    user.editor.banner.button.click()
    assert dialog().windowTitle() == "Export the set"
    dialog().reject()


def test_a_clip_fits_a_small_screen_at_double_scale(user, tmp_path):
    save(tmp_path / "clip")
    user.window.resize(1366 // 2, 720 // 2)
    user.open(tmp_path / "clip")
    assert user.window.width() == 1366 // 2 and user.editor.frames.slider.width() > 60
    user.window.resize(1366, 720)
    user.settle()
    assert user.editor.images.isVisible()
