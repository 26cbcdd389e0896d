"""Files as microscopes and their programs write them."""

import shutil
import struct
import sys
from contextlib import nullcontext
from unittest.mock import Mock

import numpy as np
import pytest
import tifffile
from PIL import Image

from segapp import SegappError, read_image, read_volume
from segapp._io.clips import list_volumes
from segapp._io.decoded import Channel
from segapp._io.display import to_display
from segapp._io.image import PageChoiceError

RAMP = np.arange(256, dtype=np.uint8)
GREEN = np.stack([0 * RAMP, RAMP, 0 * RAMP])


def noise(*shape, top=256):
    return np.random.default_rng(0).integers(0, top, shape).astype(np.min_scalar_type(top - 1))


@pytest.mark.parametrize("kind", ["imagej", "ome"])
@pytest.mark.parametrize("table", [GREEN, noise(3, 256)], ids=["green", "random"])
def test_a_lookup_table_is_shown_and_changes_no_value(tmp_path, kind, table):
    values, colours = noise(20, 30), table.astype(np.uint16) * 257
    tifffile.imwrite(tmp_path / "a.tif", values, colormap=colours, **{kind: True})
    image = read_image(tmp_path / "a.tif")
    assert np.array_equal(image.pixels, values)
    assert np.array_equal(to_display(image), table.T[values])


def test_only_a_plain_tiff_is_inverted_by_white_is_zero(tmp_path):
    values = noise(20, 30, top=4000)
    for name, description in (("fiji.tif", "ImageJ=1.54f\n"), ("scan.tif", "A scan")):
        options = {"photometric": "miniswhite", "description": description, "metadata": None}
        tifffile.imwrite(tmp_path / name, values, **options)
    assert np.array_equal(read_image(tmp_path / "fiji.tif").pixels, values)
    assert np.array_equal(read_image(tmp_path / "scan.tif").pixels, 65535 - values)


def test_channels_have_the_files_names_and_colours(tmp_path):
    values = noise(2, 20, 30)
    tables = [GREEN, GREEN[[1, 0, 1]]]
    metadata = {"axes": "CYX", "Labels": ["GFP", "RFP"], "LUTs": tables}
    tifffile.imwrite(tmp_path / "a.tif", values, imagej=True, metadata=metadata)
    metadata = {"axes": "CYX", "Channel": {"Name": ["GFP", "RFP"], "Color": [16711935, -16711681]}}
    tifffile.imwrite(tmp_path / "b.ome.tif", values, metadata=metadata)
    for name in ("a.tif", "b.ome.tif"):
        channels = read_image(tmp_path / name).channels
        assert channels == (Channel("GFP", (0, 255, 0)), Channel("RFP", (255, 0, 255)))


def test_grey_counts_as_grey_however_it_is_stored(tmp_path):
    grey = Image.fromarray(noise(40, 50))
    for mode in ("L", "RGB", "P", "RGBA"):
        grey.convert(mode).save(tmp_path / "a.png")
        assert read_image(tmp_path / "a.png").is_grey
    tinted = grey.convert("RGB")
    tinted.putpixel((7, 9), (1, 2, 3))
    tinted.save(tmp_path / "a.png")
    assert not read_image(tmp_path / "a.png").is_grey


FEI = "[User]\r\nUser=a\r\n[Scan]\r\nPixelWidth=2.5e-009\r\nPixelHeight=5e-009\r\n"
ZEISS = "0\r\nAP_PIXEL_SIZE\r\nPixel Size = 3.0 nm\r\n"
ZEISS_STORED = ZEISS + "AP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 1.25 nm\r\n"
APERIO = "Aperio Image Library v12\r\n2048x16 |AppMag = 20|MPP = 0.499"


@pytest.mark.parametrize(
    ("tag", "text", "size"),
    [
        (34682, FEI, "2.5 × 5 nm"),
        (34682, FEI.replace("e-009", "e-006"), "2.5 × 5 µm"),
        (34682, FEI.replace("2.5e-009", "0"), "None"),
        (34118, ZEISS, "1.5 nm"),
        (34118, ZEISS_STORED, "1.25 nm"),
        (270, APERIO, "0.499 µm"),
    ],
)
def test_a_vendors_pixel_size(tmp_path, tag, text, size):
    options = {"description": text} if tag == 270 else {"extratags": [(tag, "s", 0, text, True)]}
    tifffile.imwrite(tmp_path / "a.tif", noise(16, 2048), metadata=None, **options)
    assert str(read_image(tmp_path / "a.tif").pixel_size) == size


def write_ome_set(folder, images):
    """Each image is (its attributes, its files by plane). File `n.ome.tif` is filled with n."""
    xml = ""
    for number, (attributes, planes) in enumerate(images):
        data = "".join(
            f'<TiffData {place} IFD="0" PlaneCount="1"><UUID FileName="{n}.ome.tif">urn:uuid:{n}'
            "</UUID></TiffData>"
            for place, n in planes
        )
        xml += (
            f'<Image ID="Image:{number}"><Pixels ID="Pixels:{number}" DimensionOrder="XYCZT" '
            f'Type="uint8" SizeX="8" SizeY="6" SizeZ="1" {attributes}>{data}</Pixels></Image>'
        )
    for n in [n for _, planes in images for _, n in planes]:
        root = (
            f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{n}">'
        )
        description = f'<?xml version="1.0"?>{root}{xml}</OME>'
        pixels = np.full((6, 8), n, np.uint8)
        tifffile.imwrite(folder / f"{n}.ome.tif", pixels, description=description, metadata=None)


def test_a_file_of_an_ome_set_gives_its_own_pixels(tmp_path):
    sites = [(f'SizeC="1" SizeT="1" PhysicalSizeX="{n}"', [("", n)]) for n in (1, 2)]
    times = ('SizeC="1" SizeT="2" PhysicalSizeX="4"', [('FirstT="0"', 3), ('FirstT="1"', 4)])
    write_ome_set(tmp_path, [*sites, times])
    (tmp_path / "alone").mkdir()
    for n in (2, 4):
        alone = shutil.copy(tmp_path / f"{n}.ome.tif", tmp_path / "alone" / f"renamed{n}.tif")
        for image in (read_image(tmp_path / f"{n}.ome.tif", 1), read_image(alone)):
            assert (image.pixels == n).all() and image.pixel_size == n


def test_channels_in_other_files_are_read_or_missed_aloud(tmp_path):
    write_ome_set(tmp_path, [('SizeC="2" SizeT="1"', [('FirstC="0"', 1), ('FirstC="1"', 2)])])
    assert read_image(tmp_path / "2.ome.tif").pixels[0, 0].tolist() == [1, 2]
    (tmp_path / "1.ome.tif").unlink()
    with pytest.raises(SegappError, match="channels in other files"):
        read_image(tmp_path / "2.ome.tif")


def test_czi_as_zeiss_writes_it(tmp_path):
    czi = pytest.importorskip("pylibCZIrw.czi", reason="It has no wheel for Python 3.14.")

    stack, photo = noise(3, 2, 20, 30, top=4000), noise(20, 30, 3)
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for z, c in np.ndindex(3, 2):
            file.write(stack[z, c], plane={"Z": z, "C": c})
        file.write_metadata(channel_names={0: "DAPI", 1: "GFP"}, scale_x=2.5e-7, scale_y=2.5e-7)
    with pytest.raises(PageChoiceError, match="3 pages"):
        read_image(tmp_path / "a.czi")
    image = read_image(tmp_path / "a.czi", 2)
    assert np.array_equal(image.pixels, stack[1].transpose(1, 2, 0))
    assert str(image.pixel_size) == "0.25 µm"
    assert [channel.name for channel in image.channels] == ["DAPI", "GFP"]

    with czi.create_czi(str(tmp_path / "series.czi")) as file:
        for scene, t, z in np.ndindex(2, 2, 3):
            plane = np.full((8, 9), 100 * scene + 10 * t + z, np.uint8)
            file.write(plane, (20 * scene, 0), {"T": t, "Z": z}, scene=scene)
        file.write_metadata(scale_x=2.5e-7, scale_y=2.5e-7, scale_z=2e-6)
    places = [frame.place for frame in list_volumes(tmp_path / "series.czi")]
    volume = read_volume(tmp_path / "series.czi", page=places.index({"scene": 1, "time": 0}) + 1)
    assert volume.voxels[:, 0, 0].tolist() == [100, 101, 102] and volume.spacing == (2, 0.25, 0.25)

    with czi.create_czi(str(tmp_path / "b.czi")) as file:
        file.write(photo[..., ::-1].copy())
    assert np.array_equal(read_image(tmp_path / "b.czi").pixels, photo)

    (tmp_path / "cut.czi").write_bytes((tmp_path / "a.czi").read_bytes()[:900])
    with pytest.raises(SegappError, match="damaged"):
        read_image(tmp_path / "cut.czi", 1)


def test_nd2_loops_become_axes(tmp_path, monkeypatch):
    """Nothing writes ND2, so its reader is stood in for, with what it documents."""
    stack = noise(2, 3, 2, 20, 30)
    scale = Mock(axesCalibrated=(True, True, True), axesCalibration=(0.5, 0.5, 2.0))
    file = Mock(
        sizes={"T": 2, "Z": 3, "C": 2, "Y": 20, "X": 30},
        loop_indices=[{"T": t, "Z": z} for t, z in np.ndindex(2, 3)],
        read_frame=lambda index: stack.reshape(6, 2, 20, 30)[index],
        metadata=Mock(channels=[Mock(volume=scale)] * 2),
        dtype=stack.dtype,
        is_legacy=False,
    )
    monkeypatch.setattr("nd2.ND2File", lambda path: nullcontext(file))
    (path := tmp_path / "a.nd2").write_bytes(b"\xda\xce\xbe\x0a")
    volume = read_volume(path, page=2)
    assert np.array_equal(volume.voxels, stack[1].transpose(0, 2, 3, 1))
    assert volume.spacing == (2, 0.5, 0.5)


def test_lif_by_its_layout(tmp_path):
    stack = noise(3, 2, 20, 30)
    channels = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="8" Min="0" Max="255" Unit="" '
        f'NameOfMeasuredQuantity="" LUTName="{name}" IsLUTInverted="0" BytesInc="{at}" BitInc="0"/>'
        for name, at in (("Green", 0), ("Red", 600))
    )
    axes = "".join(
        f'<DimensionDescription DimID="{i}" NumberOfElements="{n}" Origin="0" Unit="m" '
        f'Length="{(n - 1) * 5e-7}" BytesInc="{step}" BitInc="0"/>'
        for i, n, step in ((1, 30, 1), (2, 20, 30), (3, 3, 1200))
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="a"><Children><Element Name="b"><Data>'
        f"<Image><ImageDescription><Channels>{channels}</Channels><Dimensions>{axes}</Dimensions>"
        f'</ImageDescription></Image></Data><Memory Size="{stack.size}" MemoryBlockID="M"/>'
        "</Element></Children></Element></LMSDataContainerHeader>"
    )
    (tmp_path / "a.lif").write_bytes(
        struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml))
        + xml.encode("utf-16-le")
        + struct.pack("<IIBQBI", 0x70, 16, 0x2A, stack.size, 0x2A, 1)
        + "M".encode("utf-16-le")
        + stack.tobytes()
    )
    image = read_image(tmp_path / "a.lif", 3)
    assert np.array_equal(image.pixels, stack[2].transpose(1, 2, 0))
    assert str(image.pixel_size) == "0.5 µm"
    assert [channel.colour for channel in image.channels] == [(0, 255, 0), (255, 0, 0)]
    volume = read_volume(tmp_path / "a.lif")
    assert np.array_equal(volume.voxels, stack.transpose(0, 2, 3, 1))
    assert volume.spacing == (0.5, 0.5, 0.5) and volume.channels == image.channels


@pytest.mark.parametrize(
    ("head", "named"),
    [
        (b"ZISRAWFILE", "Zeiss CZI file, which needs the extra microscopes"),
        (b"\xda\xce\xbe\x0a", "Nikon ND2 file, which needs the extra microscopes"),
        (b"\x70\0\0\0\0\0\0\0\x2a", "Leica LIF file, which needs the extra microscopes"),
        (bytes(128) + b"DICM", "is a DICOM file"),
        (b"\0\0\0\x04", "Gatan DM4 file"),
    ],
)
def test_a_format_that_cannot_be_read_is_named(tmp_path, monkeypatch, head, named):
    for reader in ("pylibCZIrw", "nd2", "liffile"):
        monkeypatch.setitem(sys.modules, reader, None)
    (tmp_path / "a.tif").write_bytes(head + bytes(300))
    with pytest.raises(SegappError, match=named):
        read_image(tmp_path / "a.tif")


def test_real_files(shared_data):
    folder = shared_data / "formats/microscopes"
    assert str(read_image(folder / "zeiss-sem.tif").pixel_size) == "7.344 nm"
    assert str(read_image(folder / "fei-sem.tif").pixel_size) == "3.3724 µm"
    for name, largest in (("green", 180), ("inverted", 1000)):
        pixels = read_image(folder / f"imagej-{name}-lut.tif").pixels
        assert pixels.ndim == 2 and pixels.max() == largest
    pytest.importorskip("pylibCZIrw")
    scenes = [read_image(folder / "scenes.czi", page) for page in (1, 2, 3, 4)]
    assert {scene.pixels.shape for scene in scenes} == {(251, 251)}
    assert len({scene.pixels.tobytes() for scene in scenes}) == 4
    assert str(scenes[0].pixel_size) == "0.19564 µm"


@pytest.mark.parametrize(
    ("suffix", "head"),
    [("czi", b"ZISRAWFILE"), ("nd2", b"\xda\xce\xbe\x0a"), ("lif", b"\x70" + bytes(7) + b"\x2a")],
)
def test_a_file_that_its_reader_fails_on_is_named(tmp_path, suffix, head):
    (tmp_path / f"a.{suffix}").write_bytes(head + bytes(300))
    with pytest.raises(SegappError, match=f"{suffix.upper()} file.*TIFF"):
        read_image(tmp_path / f"a.{suffix}")
