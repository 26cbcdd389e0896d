"""A labelled folder's own file, and its class list."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from segapp import SegappError
from segapp._io.annotation import Annotation, LabelClass
from segapp._model import edits
from segapp._model.labels import FIRST_LABELS
from segapp._model.mask import Mask
from segapp._model.object import Object
from segapp._model.palette import class_colour
from segapp._session.classes import merge_classes, with_classes
from segapp._session.dataset import Dataset
from segapp._session.dataset_export import labelled_set
from segapp._session.origin import Origin
from segapp._session.set_writer import SetWriter
from segapp._session.storage.loading import imported_state
from segapp._session.storage.project import save_snapshot
from tests.cli.sets import labelme, photo, save, stripes, write

SAMPLES = Path(__file__).parent


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("SEGAPP_HOME", str(tmp_path / "home"))


def label(dataset, name, labels):
    """Saves a project with an object of the last class, and not the folder's own file."""
    loaded = dataset.load(name, {})
    state = replace(imported_state(Annotation(stripes(labels[-1].id), [])), labels=labels)
    loaded.project.parent.mkdir(parents=True, exist_ok=True)
    save_snapshot(replace(loaded.snapshot, state=state), loaded.project)


def exported(folder):
    labelled = labelled_set(Dataset(folder).opened(), {})
    names = {it.id: it.name for it in labelled.classes}
    found = ((it.name, it.load()) for it in labelled.items)
    return {name: [names[i] for i in sorted(it.class_ids())] for name, it in found if it}


def test_version_1_s_rough_masks_stay_classes_and_are_saved_in_today_s_version(tmp_path):
    folder = shutil.copytree(SAMPLES / "version-1/set", tmp_path / "set")
    index = folder / "segapp-work/dataset.json"
    write(index, json.loads(index.read_text()) | {"rough_masks": "../rough"})
    mask = np.zeros(Dataset(folder).load("d.png", {}).snapshot.shape, np.uint16)
    mask[0, :8] = np.arange(8)
    save(tmp_path / "rough/d_masks.png", mask)
    before = Dataset(folder).opened()
    assert {it.class_id for it in before.load("d.png", {}).snapshot.state.objects} == {
        1,
        3,
        4,
        5,
        6,
        7,
    }
    before.index_writer()(index)
    after = Dataset(folder).opened()
    assert json.loads(index.read_text())["version"] == 3
    for name in ("labels", "retired", "done", "current"):
        assert getattr(after, name) == getattr(before, name)
    assert after.catalogue.entries.keys() == {"d.png"}


def test_a_saved_version_2_opens(tmp_path):
    for name in ("a", "night/b"):
        photo(tmp_path / f"set/{name}.png")
        save(tmp_path / f"masks/{name}.png", stripes((0, 0, 250), *[(250, 0, 0)] * (name == "a")))
    (tmp_path / "set/segapp-work").mkdir()
    shutil.copy(SAMPLES / "dataset-2.json", tmp_path / "set/segapp-work/dataset.json")
    assert exported(tmp_path / "set") == {"a.png": ["roof", "sky"], "night/b.png": ["sky"]}
    dataset = Dataset(tmp_path / "set")
    assert (dataset.current, dataset.status("a.png")) == ("night/b.png", "done")


@pytest.mark.parametrize("has_index", [True, False])
def test_a_class_that_only_a_project_has_is_not_lost(tmp_path, has_index):
    photo(tmp_path / "sub/a.png")
    dataset = Dataset(tmp_path)
    labels = with_classes(FIRST_LABELS[:1], [LabelClass.of(1, "cat"), LabelClass.of(2, "dog")])
    label(dataset, "sub/a.png", labels)
    if has_index:
        dataset.set_labels(labels[:2])
        dataset.index_writer()(dataset.index_path)
    assert Dataset(tmp_path).labels == labels
    assert exported(tmp_path) == {"sub/a.png": ["dog"]}


def test_imported_classes_follow_renaming_and_deleting(tmp_path):
    photo(tmp_path / "a.png")
    write(tmp_path / "a.json", labelme("a.png", "cat", "dog", "emu"))
    dataset = Dataset(tmp_path).opened()
    ground, cat, _, emu = dataset.labels
    dataset.set_labels((ground, replace(cat, name="emu"), replace(emu, name="ostrich")))
    dataset.work_folder.mkdir()
    dataset.index_writer()(dataset.index_path)
    photo(tmp_path / "b.png")
    write(tmp_path / "b.json", labelme("b.png", "ant", "cat"))
    assert exported(tmp_path) == {"a.png": ["emu", "ostrich"], "b.png": ["emu", "ant"]}


def test_work_outranks_annotations_and_changed_or_missing_images_are_reported(tmp_path):
    for name in "abc":
        photo(tmp_path / f"set/{name}.png")
        save(tmp_path / f"masks/{name}.png", stripes(5))
        label(Dataset(tmp_path / "set"), f"{name}.png", FIRST_LABELS)
    save(tmp_path / "set/b.png", stripes(200))
    (tmp_path / "set/c.png").unlink()
    labelled = labelled_set(Dataset(tmp_path / "set").opened(Origin(tmp_path / "masks")), {})
    assert labelled.items[0].load().class_ids() == {1}
    with pytest.raises(SegappError, match=r"b\.png has changed"):
        labelled.items[1].load()
    notes = " ".join(labelled.notes)
    assert "is kept, for a.png" in notes and "no longer in the folder, and left out: c.png" in notes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[" * 100_000, "nested"),
        ('{"format": "segapp data set",\n,', "line 2"),
        ('{"format": "segapp data set", "version": 2}', "“labels”"),
        ('{"format": "segapp data set", "version": 4}', "newer"),
    ],
)
def test_a_damaged_index_is_named(tmp_path, text, cause):
    photo(tmp_path / "a.png")
    write(tmp_path / "segapp-work/dataset.json", text)
    with pytest.raises(SegappError, match=cause):
        Dataset(tmp_path)


def test_imported_classes_differ_clearly_in_colour():
    from scipy.spatial.distance import pdist
    from skimage.color import rgb2lab

    ids = range(1, 81)
    labels, _ = merge_classes(FIRST_LABELS[:1], [LabelClass.of(i, str(i)) for i in ids])
    new, plain = (
        pdist(rgb2lab(np.uint8(colours))).min()
        for colours in ([it.colour for it in labels], list(map(class_colour, ids)))
    )
    assert new > max(8, 2 * plain)


def test_a_labelled_image_stays_one_though_it_is_named_like_a_mask(tmp_path):
    photo(tmp_path / "a_label.png")
    label(Dataset(tmp_path), "a_label.png", FIRST_LABELS)
    photo(tmp_path / "a.png")
    assert Dataset(tmp_path).opened().catalogue.entries == {}
    assert exported(tmp_path) == {"a_label.png": ["Object"]}


def add_object(folder, name, class_name):
    """Gives an image one more object through a set, whose list gains the class."""
    with SetWriter(Dataset(folder)) as writer:
        (class_id,) = writer.add_classes([LabelClass.of(1, class_name)]).values()

        def change(state):
            mask = Mask.of(np.ones((2, 2), bool), (0, 3 * len(state.objects)))
            return edits.put(state, [Object(0, class_id, mask)])

        writer.change(name, change)


def test_nested_sets_that_number_their_classes_differently_agree_on_every_object(tmp_path):
    photo(tmp_path / "top.png")
    photo((inner := tmp_path / "inner") / "a.png")
    add_object(tmp_path, "top.png", "dog")  # Class 1 in the outer set,
    add_object(inner, "a.png", "cat")  # and class 1 in the inner one.
    add_object(tmp_path, "inner/a.png", "dog")
    assert sorted(exported(inner)["a.png"]) == ["cat", "dog"]
    with SetWriter(outer := Dataset(tmp_path)) as writer:
        outer.set_labels(tuple(label for label in outer.labels if label.name != "dog"))
        writer.save_index()
    assert exported(inner) == {"a.png": ["cat"]}
    assert exported(tmp_path) == {"inner/a.png": ["cat"]}
    assert len([*tmp_path.rglob("a.png.segapp")]) == 1


def test_a_project_that_is_copied_from_another_set_keeps_its_class(tmp_path):
    for folder, class_name in (("one", "cat"), ("two", "dog")):
        for name in "ab":
            photo(tmp_path / f"{folder}/{name}.png")
        add_object(tmp_path / folder, "a.png", class_name)
    shutil.copy(
        tmp_path / "two/segapp-work/a.png.segapp", tmp_path / "one/segapp-work/b.png.segapp"
    )
    assert exported(tmp_path / "one") == {"a.png": ["cat"], "b.png": ["dog"]}


def test_a_set_that_was_opened_long_ago_does_not_write_its_old_index_back(tmp_path):
    for name in "ab":
        photo(tmp_path / f"{name}.png")
    old = Dataset(tmp_path)
    add_object(tmp_path, "a.png", "cat")
    with SetWriter(other := Dataset(tmp_path)) as writer:
        other.set_done("a.png", True)
        writer.save_index()
    with SetWriter(old) as writer:
        assert not writer.propose("a.png", []) and writer.propose("b.png", [])
    assert [*map(Dataset(tmp_path).status, old.names)] == ["done", "proposed"]
