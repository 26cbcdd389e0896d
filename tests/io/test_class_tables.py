"""The label tables of medical tools, and class lists in JSON."""

import pytest

from segapp import SegappError
from segapp._io.class_list import IGNORED, read_class_list

BONE, DISC = (241, 214, 145), (10, 0, 200)
TABLES = {
    "snap.txt": '####\n# ITK-SnAP Label Description File\n  0 0 0 0  0 0 0 "Clear Label"\n'
    '  2  241 214 145   0.5  1  0  "bone"\n  7   10   0 200   1  1  1  "disc 12"',
    "snap_from_a_sheet.txt": "2\t241\t214\t145\t1\t1\t1\tbone\n7\t10\t0\t200\t1\t1\t1\tdisc 12",
    "slicer.ctbl": "# Color table file\n0 Air 0 0 0 0\n2 bone 241 214 145 255\n"
    "7 disc_12 10 0 200 255",
    "titled.txt": "My spine\n\n2 bone 241 214 145 255\n7 disc_12 10 0 200 255",
    "slicer.csv": "LabelValue,Name,Color_R,Color_G,Color_B,Color_A,Type_CodeValue\n"
    "7,disc 12,10,0,200,255,12\n2,bone,241,214,145,255,272",
    "terms.csv": "label value;color_r;color_g;color_b;Type_CodeMeaning\n0;0;0;0;air\n"
    "7;10;0;200;disc 12\n2;241;214;145;bone",
    "bare.csv": "2,bone,241,214,145,255\n7,disc 12,10,0,200,255",
    "dseg.tsv": "index\tname\tcolor\n2\tbone\t#f1d691\n7\tdisc 12\t#0a00c8",
    "records.json": '{"labels": [{"value": 2, "name": "bone", "color": [241, 214, 145, 255]},'
    '{"value": 7, "name": "disc 12", "color": "#0a00c8"}]}',
}


def read(tmp_path, name, text, encoding="utf-8"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return read_class_list(tmp_path / name)


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n")])
@pytest.mark.parametrize("name", TABLES)
def test_label_tables_keep_ids_names_and_colours(tmp_path, name, encoding, newline):
    listed = read(tmp_path, name, TABLES[name].replace("\n", newline), encoding)
    found = [(label.id, label.name, label.colour) for label in listed.classes]
    assert found == [(2, "bone", BONE), (7, "disc 12", DISC)]


def test_freesurfer_keeps_its_underscores(tmp_path):
    text = "#No. Label Name:  R G B A\n\n0  Unknown  0 0 0 0\n14 3rd_Ventricle 204 182 142 0 # old"
    listed = read(tmp_path, "LUT.txt", text)
    assert [(label.id, label.name) for label in listed.classes] == [(14, "3rd_Ventricle")]
    assert not listed.notes


@pytest.mark.parametrize(
    "labels",
    [
        '{"background": 0, "bone": 2, "disc": 7, "ignore": 8}',
        '{"air": "0", "bone": "2", "disc": [7], "spine": [2, 7], "ignore": 8}',
        '{"0": "background", "2": "bone", "7": "disc", "8": "ignore"}',
    ],
)
def test_nnunet_labels_map_either_way_round(tmp_path, labels):
    listed = read(tmp_path, "dataset.json", f'{{"name": "Spine", "labels": {labels}}}')
    assert [(label.id, label.name) for label in listed.classes] == [(2, "bone"), (7, "disc")]
    assert listed.aliases == {8: IGNORED}
    assert any("spine" in note for note in listed.notes) == ("spine" in labels)


def test_a_class_without_a_name_keeps_its_place(tmp_path):
    listed = read(tmp_path, "a.json", '["oak", null, "ash"]')
    assert [label.name for label in listed.classes] == ["oak", "Class 2", "ash"]
    assert "no name" in listed.notes[0]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.json", '# trees\n["oak"]', "line 1"),
        ("a.json", "oak\nash", "line 1"),
        ("a.txt", '[\n"oak",\n"ash",,\n]', "line 3"),
        ("a.json", '[["oak"]]', "not a name"),
        ("a.txt", "<atlas><label>oak</label></atlas>", "XML"),
        ("a.ctbl", "1 oak 1 2 3 255\n2 ash 4 5\n3 elm 7 8 9 255", "“2 ash 4 5”"),
    ],
)
def test_a_broken_table_is_never_read_as_plain_names(tmp_path, name, text, cause):
    with pytest.raises(SegappError, match=cause):
        read(tmp_path, name, text)


def test_a_colour_that_cannot_be_read_is_named(tmp_path):
    listed = read(tmp_path, "a.csv", "id,name,r,g,b\n1e0,oak,9 px,2,3\n5,ash,,,")
    assert [label.id for label in listed.classes] == [1, 5]
    assert "the colour of “oak” is not" in listed.notes[0]


@pytest.mark.parametrize("heading", ["", "Code", "Wert"])
def test_numbers_under_an_unknown_heading_are_not_passed_over_in_silence(tmp_path, heading):
    assert "column 1" in read(tmp_path, "a.csv", f"{heading},name\n5,cyst\n1,liver\n").notes[0]
    assert not read(tmp_path, "a.csv", f"{heading},name\n1,cyst\n2,liver\n").notes
