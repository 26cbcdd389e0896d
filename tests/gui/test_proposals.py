"""Proposals in the window. The model that needs no download makes them."""

import json

import numpy as np
import pytest
from PIL import Image
from pycocotools.coco import COCO

from segapp._cli import main
from segapp._gui.dialogs.export import ExportDialog
from segapp._learning import weights
from segapp._model.geometry import Geometry
from segapp._model.proposals import with_boxes_owed
from segapp._session.dataset import Dataset
from segapp._session.origin import Origin
from tests.gui.driver import RIGHT
from tests.gui.test_one_place import go_to

pytestmark = pytest.mark.filterwarnings("ignore:__array__ implementation")
NAMES = [f"{letter}.png" for letter in "abcdef"]
ROWS, COLUMNS = np.indices((80, 120))
RED, ORANGE = (200, 50, 50), (200, 72, 50)


def centres(number):
    return [(20 + 2 * number, 20), (60, 56 - number), (98, 24 + 3 * number)]


def save(path, number, decoy=False):
    """Three red discs, and perhaps an orange one."""
    pixels = np.full((*ROWS.shape, 3), (60, 130, 70))
    for (x, y), colour in [
        *((centre, RED) for centre in centres(number)),
        *[((20, 62), ORANGE)] * decoy,
    ]:
        pixels[np.hypot(COLUMNS - x, ROWS - y) < 10] = colour
    noise = np.random.default_rng(number).normal(0, 4, pixels.shape)
    Image.fromarray((pixels + noise).clip(0, 255).astype(np.uint8)).save(path)


@pytest.fixture(autouse=True)
def no_download(monkeypatch, questions):
    monkeypatch.setattr(weights, "bytes_missing", lambda: 10**8)
    questions.agree = False


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "set").mkdir()
    for number, name in enumerate(NAMES):
        save(folder / name, number, decoy=number > 0)
    return folder


def box(user, x, y):
    user.command("tool.box")
    user.drag([(x - 14, y - 14), (x + 14, y + 14)])
    user.key("Return")


def rest(user):
    user.settle()
    user.wait_until(lambda: not user.editor.proposing.is_busy)
    user.settle()


def statuses(user):
    return [user.workspace.dataset.status(name) for name in NAMES]


@pytest.fixture
def taught(user, folder):
    """The first image is done, and the switch is on."""
    user.open(folder)
    for centre in centres(0):
        box(user, *centre)
    user.settle()
    user.key("Ctrl+Return")
    user.editor.proposal_switch.switch.click()
    user.wait_until(lambda: user.editor.proposing.is_on)
    rest(user)
    return user


def exported(folder, *flags):
    out = folder.with_name("out.json")
    assert not main(["export", str(folder), "--format", "coco", "-o", str(out), *flags])
    return [image["file_name"] for image in json.loads(out.read_text())["images"]]


def test_the_next_images_arrive_with_proposals_which_one_key_accepts(
    taught, folder, questions, capsys
):
    assert len(questions.asked) == 1 and "100 MB" in questions.asked[0]
    assert statuses(taught) == ["done", *["proposed"] * 4, "new"]
    assert all(taught.mask[y, x] for x, y in centres(1))
    assert all(obj.proposer == "model" for obj in taught.state.objects)
    assert not taught.window.commands["undo"].isEnabled()
    taught.key("Ctrl+Return")
    rest(taught)
    assert not Dataset(folder).saved("b.png").state.objects.proposals()
    taught.polygon([(100, 60), (115, 60), (115, 75)])
    taught.settle()
    assert exported(folder) == NAMES[:3]
    said = capsys.readouterr().err
    assert "3 images with the status Proposed" in said and "Not labelled" not in said
    assert exported(folder, "--status", "done") == NAMES[:2]
    assert exported(folder, "--status", "proposed") == NAMES
    taught.command("export_set")
    dialog = taught.window.findChild(ExportDialog)
    dialog.status.setCurrentIndex(dialog.status.findData("proposed"))
    out = dialog.out
    dialog.buttons.accepted.emit()
    taught.settle()
    assert len(COCO(out).imgs) == 6


def test_an_image_is_not_marked_done_before_its_proposals_have_come(taught):
    taught.editor.folder.go_to("f.png")
    taught.wait_until(lambda: taught.editor.folder.shown == "f.png")
    taught.window.commands["done"].trigger()
    rest(taught)
    assert statuses(taught)[-1] == "proposed" and len(taught.state.objects) >= 3


def test_deleting_a_proposal_teaches_against_its_like(taught):
    assert taught.mask[62, 20], "the decoy was meant to be proposed"
    taught.workspace.live.delete([taught.state.objects_at(20, 62)[0].number])
    rest(taught)
    go_to(taught, "c.png")
    assert not taught.mask[62, 20] and all(taught.mask[y, x] for x, y in centres(2))


def test_what_the_slider_hides_is_not_saved_and_comes_back(taught, folder):
    scores = sorted(obj.score for obj in taught.state.objects)
    taught.editor.proposing.scores.set_least_score((scores[0] + scores[1]) / 2)
    taught.settle()
    assert (
        len(Dataset(folder).saved("b.png").state.objects) == len(taught.objects) == len(scores) - 1
    )
    assert (
        "1 hidden" in taught.editor.proposal_bar.text.text() and statuses(taught)[1] == "proposed"
    )
    assert not main(["measure", str(folder), "-o", str(folder.with_name("t.csv"))])
    record = json.loads(folder.with_name("t.record.json").read_text())
    assert record["images"][1]["doubtful_hidden"]
    assert record["images"][1]["model"] in [note["model"] for note in record["models"]]
    taught.editor.proposal_bar.slider.setValue(0)
    assert sorted(obj.score for obj in taught.state.objects) == scores


def test_the_list_can_begin_with_the_least_sure(taught):
    taught.editor.proposal_switch.by_doubt.click()
    rest(taught)
    listed, proposed = (
        taught.editor.images.list.model().stringList(),
        taught.workspace.dataset.proposed,
    )
    assert listed[:2] == NAMES[:2] and sorted(listed) == NAMES
    doubts = [proposed[name].doubt for name in listed[2:]]
    assert doubts == sorted(doubts, reverse=True) and doubts[0] > doubts[-1]


def test_within_one_image_the_rest_is_proposed_as_one_step(user, folder):
    user.open(folder / "a.png")
    for centre in centres(0)[:2]:
        box(user, *centre)
    user.key("Shift+R")
    user.wait_until(lambda: user.state.objects.proposals("model") or user.warning)
    (found,) = user.state.objects.proposals("model")
    assert found.mask.covers(*centres(0)[2]) and len(user.state.objects) == 3
    user.key("Shift+Return")
    assert not user.state.objects.proposals()
    user.key("Ctrl+Z")
    user.key("Ctrl+Z")
    assert len(user.state.objects) == 2


def test_one_image_s_strokes_apply_to_its_folder_and_corrections_add_to_them(user, folder):
    user.open(folder / "a.png")
    user.editor.show_job("measure")
    for x, y in centres(0)[:2]:
        user.paint(1, [(x - 3, y), (x + 3, y)])
    user.drag([(4, 38), (116, 42)], RIGHT)
    user.workspace.live.set_spacing(Geometry((2.0, 2.0), "µm"))
    user.settle()
    user.command("measure_folder")
    user.wait_until(lambda: user.editor.proposing.is_on)
    rest(user)
    assert statuses(user) == ["in progress", *["proposed"] * 5]
    assert user.editor.job == "measure" and user.editor.jobs["measure"].table.is_of_set
    assert Dataset(folder).saved("f.png").geometry.spacing == (2, 2)
    go_to(user, "b.png")
    assert user.state.settings.mode == "object"
    user.workspace.live.delete([user.state.objects_at(20, 62)[0].number])
    corrected = user.mask
    user.command("propose_all")
    rest(user)
    assert np.array_equal(user.mask, corrected)
    last = Dataset(folder).saved("f.png").state
    assert all(last.objects_at(*centre) for centre in centres(5)) and not last.objects_at(20, 62)


def test_imported_boxes_become_proposed_objects_when_their_image_is_opened(user, folder):
    images = [{"id": n, "file_name": NAMES[n], "width": 120, "height": 80} for n in (0, 1)]
    boxes = [
        {"id": 10 * n + k, "image_id": n, "category_id": 7, "bbox": [x - 11, y - 11, 23, 23]}
        for n in (0, 1)
        for k, (x, y) in enumerate(centres(n))
    ]
    record = {"images": images, "annotations": boxes, "categories": [{"id": 7, "name": "berry"}]}
    (folder / "boxes.json").write_text(json.dumps(record))
    user.editor.opener.open(folder, origin=Origin(folder / "boxes.json"))
    user.settle()
    assert [(obj.proposer, obj.class_id) for obj in user.state.objects] == [("import", 7)] * 3
    assert all(270 < obj.mask.area < 350 for obj in user.state.objects)
    assert statuses(user)[:2] == ["proposed", "new"]
    assert "colour alone" in user.warning
    again = with_boxes_owed(user.state).objects
    assert [obj.owed and obj.mask.area for obj in again] == [23 * 23] * 3
    user.key("Ctrl+Return")
    user.settle()
    assert exported(folder) == ["a.png"]
    assert sorted(COCO(folder.with_name("out.json")).anns) == [0, 1, 2]


@pytest.mark.parametrize("kind", ["coco", "yolo", "cvat"])
def test_images_that_annotations_list_with_no_object_get_proposals(user, folder, kind):
    turns = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    ring = 0.5 + 10 * np.stack([np.cos(turns), np.sin(turns)], axis=1)
    discs = [ring + centre for centre in centres(0)]
    if kind == "coco":
        images = [{"id": at, "file_name": name} for at, name in enumerate(NAMES)]
        objects = [
            {"id": at, "image_id": 0, "category_id": 1, "segmentation": [disc.ravel().tolist()]}
            for at, disc in enumerate(discs, start=1)
        ]
        listed = {"images": images, "annotations": objects, "categories": [{"id": 1, "name": "a"}]}
        (source := folder.with_name("in.json")).write_text(json.dumps(listed))
    elif kind == "cvat":
        points = (";".join(f"{x},{y}" for x, y in disc) for disc in discs)
        shapes = "".join(f'<polygon label="a" points="{each}"/>' for each in points)
        images = "".join(
            f'<image name="{name}" width="120" height="80">{shapes * (name == "a.png")}</image>'
            for name in NAMES
        )
        (source := folder.with_name("in.xml")).write_text(f"<annotations>{images}</annotations>")
    else:
        (source := folder.with_name("labels")).mkdir()
        lines = "\n".join(f"0 {' '.join(map(str, (disc / (120, 80)).ravel()))}" for disc in discs)
        for name in NAMES:
            (source / f"{name[0]}.txt").write_text(lines * (name == "a.png"))
    user.editor.opener.open(folder, origin=Origin(source))
    user.settle()
    user.editor.proposal_switch.switch.click()
    user.wait_until(lambda: user.editor.proposing.is_on)
    rest(user)
    assert statuses(user) == ["new", *["proposed"] * 3, "new", "new"]
    go_to(user, "b.png")
    assert all(user.mask[y, x] for x, y in centres(1))
