"""Labelling a folder."""

import json
import shutil
import threading

import numpy as np
import pytest
from PIL import Image
from pycocotools.coco import COCO

from segapp._cli import main
from segapp._gui.actions import exchange
from segapp._gui.dialogs.annotations import AnnotationsDialog
from segapp._gui.dialogs.export import ExportDialog
from segapp._io.importing import json_files
from segapp._session.storage import loading
from tests.cli.sets import coco, write
from tests.gui.scenes import LEFT_DISC, ON_GROUND, ON_LEFT, ON_RIGHT, RIGHT_DISC, iou, two_discs

pytestmark = pytest.mark.filterwarnings("ignore:__array__ implementation")
NAMES = ["a.jpg", "a.png", "b2.png", "b10.png"]


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "set").mkdir()
    for seed, name in enumerate(NAMES):
        two_discs(folder / name, seed)
    return folder


def label(user, points, row=1):
    user.paint(row, points)
    user.paint(0, ON_GROUND)
    user.key("Return")
    user.settle()


def shown(user):
    return user.workspace.session.source.path.name


def statuses(user):
    return [user.workspace.dataset.status(name) for name in NAMES]


def exported(user, out):
    user.editor.exchange.export("coco", out, whole_set=True)
    user.settle()
    coco = COCO(out)
    return [
        (
            coco.imgs[it["image_id"]]["file_name"],
            coco.cats[it["category_id"]]["name"],
            coco.annToMask(it) > 0,
        )
        for it in coco.anns.values()
    ]


def open_annotations(user, annotations, images=None):
    """What the dialog said that it found."""
    user.command("annotations")
    dialog = user.window.findChildren(AnnotationsDialog)[-1]
    if images:
        dialog.images.setText(str(images))
    dialog.annotations.setText(str(annotations))
    user.wait_until(lambda: not dialog.is_reading)
    found = dialog.found.toPlainText()
    dialog.go.click()
    user.settle()
    return found


def test_the_whole_job(user, folder, tmp_path, questions, new_user):
    user.open(folder)
    assert user.editor.folder.listed() == NAMES
    label(user, ON_LEFT)
    label(user, ON_RIGHT)
    assert statuses(user)[0] == "in progress", "only the person says that an image is done"
    user.key("Ctrl+Return")
    assert shown(user) == "a.png", "the next image was not loaded ahead"
    user.paint(1, ON_RIGHT)
    user.paint(0, ON_GROUND)
    user.key("D")  # In the middle of the solve.
    user.settle()
    assert statuses(user) == ["done", "in progress", "new", "new"] and not questions.asked
    found = exported(user, tmp_path / "window.json")
    assert [name for name, *_ in found] == ["a.jpg", "a.jpg", "a.png"]
    for (*_, mask), disc in zip(found, (LEFT_DISC, RIGHT_DISC, RIGHT_DISC), strict=True):
        assert iou(mask, disc) > 0.95
    user.window.close()
    moved = shutil.move(folder, tmp_path / "moved")
    assert not main(["export", str(moved), "--format", "coco", "-o", str(tmp_path / "cli.json")])
    window, cli = (json.loads((tmp_path / f"{it}.json").read_text()) for it in ("window", "cli"))
    assert window["annotations"] == cli["annotations"]
    (again := new_user()).open(moved)
    assert shown(again) == "b2.png" and statuses(again)[:2] == ["done", "in progress"]


def test_touching_objects_of_one_class_export_apart_and_ignore_is_void(user, folder, tmp_path):
    user.open(folder)
    user.workspace.live.change_settings(keep_out=True)
    for box in ([(10, 25), (45, 95)], [(40, 25), (80, 95)]):
        user.key("R")
        user.drag(box)
        user.key("Return")
        user.settle()
    user.key("I")
    user.drag([(100, 10), (110, 10)])
    (*_, left), (*_, right) = exported(user, tmp_path / "out.json")
    assert iou(left | right, LEFT_DISC) > 0.9 and not (left & right).any()
    user.editor.exchange.export("png", tmp_path / "a.png")
    user.settle()
    assert np.array(Image.open(tmp_path / "a.png"))[10, 105] == 255


def test_classes_are_shared_and_change_everywhere_after_a_warning(
    user, folder, tmp_path, questions
):
    (tmp_path / "classes.txt").write_text("__ignore__\n_background_\ncat\ndog\n")
    user.open(folder)
    user.editor.exchange.import_classes(tmp_path / "classes.txt")
    user.settle()
    assert statuses(user) == ["new"] * 4
    label(user, ON_LEFT, row=1)
    label(user, ON_RIGHT, row=2)
    user.key("D")
    user.settle()
    user.editor.sidebar.labels.list.item(1).setText("lion")
    user.key("2")
    questions.agree = False
    user.command("label.delete")
    assert len(user.state.labels) == 3
    questions.agree = True
    user.command("label.delete")
    user.key("Ctrl+N")  # Must not inherit the dog's pixels.
    assert all("all 4 images" in text for text in questions.asked) and len(questions.asked) == 3
    assert [name for _, name, _ in exported(user, tmp_path / "out.json")] == ["lion"]
    user.key("A")
    user.settle()
    assert len(user.state.objects) == 1 and not user.mask[RIGHT_DISC].any()


def test_the_filter_decides_where_a_and_d_go(user, folder):
    user.open(folder)
    for keys in ("D", "Ctrl+Return", "A", "A"):
        user.key(keys)
        user.settle()
    user.editor.images.filter.setCurrentIndex(1)
    assert user.editor.images.list.model().stringList() == ["a.jpg", "b2.png", "b10.png"]
    user.key("D")
    user.settle()
    assert shown(user) == "b2.png"


def test_rough_masks_are_the_starting_point(user, folder, tmp_path):
    (masks := tmp_path / "masks").mkdir()
    Image.fromarray((LEFT_DISC | RIGHT_DISC).astype(np.uint8)).save(masks / "a.jpg.png")
    Image.fromarray(3 * RIGHT_DISC.astype(np.uint8)).save(masks / "b10.png")
    user.open(folder)
    assert "2 of 4 images" in open_annotations(user, masks)
    assert (user.mask == LEFT_DISC | RIGHT_DISC).all()
    user.paint(0, ON_RIGHT)
    first, second = exported(user, tmp_path / "out.json")
    assert first[0] == "a.jpg" and (first[2] == LEFT_DISC).all()
    assert second[:2] == ("b10.png", "Class 3") and (second[2] == RIGHT_DISC).all()


def test_a_broken_image_is_reported_and_passed(user, folder):
    (folder / "a.png").write_bytes(b"junk")
    user.open(folder)
    label(user, ON_LEFT)
    listed = user.editor.sidebar.objects.model
    assert listed.rowCount() == 1
    user.key("D")
    user.settle()
    assert "a.png" in user.warning and user.workspace.session is None
    assert listed.rowCount() == 0
    user.key("D")
    user.settle()
    assert shown(user) == "b2.png"


def test_a_large_folder_reads_only_what_is_shown(user, folder, monkeypatch):
    for number in range(2000):
        (folder / f"z{number}.png").hardlink_to(folder / "a.png")
    read, reads = loading.read_image, []
    monkeypatch.setattr(loading, "read_image", lambda *args: reads.append(args) or read(*args))
    user.open(folder)
    assert len(reads) == 2
    assert 3 < len(user.editor.images.list.itemDelegate()._thumbnails._made) < 30


def test_a_second_window_is_turned_away_and_an_empty_folder_explained(user, new_user, folder):
    user.open(folder)
    (second := new_user()).open(folder)
    assert "another window" in second.warning and second.workspace.dataset is None
    (folder / "empty").mkdir()
    second.open(folder / "empty")
    assert "no images" in second.warning


def test_a_cancelled_export_leaves_nothing(user, folder, tmp_path, monkeypatch):
    clicked, export_set = threading.Event(), exchange.export_dataset

    def after_the_click(*arguments, **options):  # Or the export could be over before it.
        clicked.wait(30)
        return export_set(*arguments, **options)

    monkeypatch.setattr(exchange, "export_dataset", after_the_click)
    user.open(folder)
    user.paint(1, ON_LEFT)
    user.paint(0, ON_GROUND)
    user.editor.exchange.export("voc", tmp_path / "voc", whole_set=True)
    user.editor.status.cancel.click()
    clicked.set()
    user.settle()
    assert not (tmp_path / "voc").exists()


@pytest.fixture
def annotated(folder, tmp_path):
    """A COCO file for the folder, with a subfolder."""
    (folder / "night").mkdir()
    two_discs(folder / "night/a.png")
    table = np.zeros_like(LEFT_DISC)
    table[50:110] = True
    objects = [(3, LEFT_DISC), (67, table, {"iscrowd": 1}), (17, RIGHT_DISC)]
    document = coco(
        dict.fromkeys(("a.jpg", "night/a.png"), objects),
        {3: "cup", 17: "cat", 67: "table", 90: "none"},
    )
    for image in document["images"]:
        image["height"], image["width"] = LEFT_DISC.shape
    write(tmp_path / "in.json", document)
    return tmp_path / "in.json"


def test_after_one_correction_only_that_object_differs(user, folder, annotated, tmp_path):
    assert "COCO for 2 of 5 images" in open_annotations(user, annotated, folder)
    user.editor.folder.go_to("night/a.png")
    user.settle()
    user.workspace.live.set_class([it.number for it in user.state.objects if it.class_id == 17], 90)
    user.editor.sidebar.labels.list.item(1).setText("mug")
    user.settle()
    user.window.close()
    assert not main(["export", str(folder), "--format", "coco", "-o", str(tmp_path / "out.json")])
    before, after = COCO(annotated), COCO(tmp_path / "out.json")
    assert after.imgs == before.imgs and after.anns.keys() == before.anns.keys()
    differing = [i for i, it in before.anns.items() if not it.items() <= after.anns[i].items()]
    assert [(after.anns[i]["category_id"], after.anns[i]["image_id"]) for i in differing] == [
        (90, 63)
    ]
    assert [it["name"] for it in after.cats.values()] == ["mug", "cat", "table", "none"]


def test_the_annotations_are_read_once_and_found_again(
    user, new_user, folder, annotated, monkeypatch
):
    read, reads = json_files.read_text, []
    monkeypatch.setattr(json_files, "read_text", lambda *args: reads.append(args) or read(*args))
    open_annotations(user, annotated, folder)
    for key in "DDDDAAAA":
        user.key(key)
        user.settle()
    exported(user, annotated.with_name("out.json"))
    assert len(reads) == 1
    user.window.close()
    (again := new_user()).open(folder)
    assert len(again.state.objects) == 3
    again.window.close()
    annotated.unlink()
    (last := new_user()).open(folder)
    assert "in.json does not exist" in last.warning


def test_one_of_a_folder_s_projects_opens_with_the_folder(user, new_user, folder, annotated):
    open_annotations(user, annotated, folder)
    user.workspace.live.delete([1])
    user.key("D")
    user.settle()
    user.window.close()
    (again := new_user()).open(folder / "segapp-work/a.jpg.segapp")
    assert again.workspace.dataset.folder == folder and shown(again) == "a.jpg"


def test_done_is_taken_back_by_the_same_key(user, folder):
    user.open(folder)
    for keys in ("Ctrl+Return", "A", "Ctrl+Return"):
        user.key(keys)
        user.settle()
    assert statuses(user) == ["new"] * 4 and shown(user) == "a.jpg"


def test_the_export_dialog_sets_images_aside(user, folder, annotated, tmp_path):
    open_annotations(user, annotated, folder)
    user.command("export_set")
    dialog = user.window.findChild(ExportDialog)
    dialog.format.setCurrentIndex(dialog.format.findData("voc"))
    dialog.sets_aside.click()
    dialog.share.setValue(40)
    dialog.buttons.accepted.emit()
    user.settle()
    assert not main(f"export {folder} --val 40% --format voc -o {tmp_path}/cli".split())
    lists = [tmp_path / it / "ImageSets/Segmentation/val.txt" for it in ("set_voc", "cli")]
    assert lists[0].read_text() == lists[1].read_text() and "The split has" in user.warning


def test_a_guess_about_a_mask_s_ids_is_overruled_with_one_click(user, photo, tmp_path):
    Image.fromarray(np.uint8(LEFT_DISC + 2 * RIGHT_DISC)).save(tmp_path / "mask.png")
    user.open(photo)
    user.editor.exchange.import_mask(tmp_path / "mask.png")
    user.settle()
    assert "each id is a class." in user.warning and len(user.state.labels) == 3
    user.editor.banner.button.click()
    user.settle()
    assert [it.class_id for it in user.state.objects] == [1, 1] and len(user.state.labels) == 2
