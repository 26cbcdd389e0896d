"""Colours that a file names by their CICP numbers, and not by a profile."""

import imagecodecs
import numpy as np
import pillow_heif
import pytest

from segapp import read_image
from segapp._io.display import to_display

# From linear Display P3 and BT.2020 to linear sRGB.
TO_SRGB = {
    1: np.eye(3),
    12: [[1.2249, -0.2249, 0], [-0.0421, 1.0421, 0], [-0.0196, -0.0786, 1.0983]],
    9: [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]],
}


def write(path, colour, primaries, transfer):
    pixels = np.full((16, 16, 3), colour, np.uint8)
    if path.suffix == ".avif":
        path.write_bytes(
            imagecodecs.avif_encode(pixels, 95, primaries=primaries, transfer=transfer)
        )
    else:
        codes = {"color_primaries": primaries, "transfer_characteristics": transfer}
        photo = pillow_heif.from_bytes("RGB", (16, 16), pixels.tobytes())
        photo.save(path, quality=95, save_nclx_profile=True, **codes)
    return read_image(path)


@pytest.mark.parametrize("name", ["a.heic", "a.avif"])
@pytest.mark.parametrize("primaries", list(TO_SRGB))
def test_wide_colours_are_converted(tmp_path, name, primaries):
    image = write(tmp_path / name, (180, 110, 70), primaries, 13)
    light = TO_SRGB[primaries] @ ((image.pixels[8, 8] / 255 + 0.055) / 1.055) ** 2.4
    assert to_display(image)[8, 8] == pytest.approx(
        255 * (1.055 * light ** (1 / 2.4) - 0.055), abs=2
    )
    assert (image.icc is None) == (primaries == 1)


@pytest.mark.parametrize("transfer", [16, 18])
def test_the_grey_card_of_an_hdr_photo_is_mid_grey(tmp_path, transfer):
    """ITU-R BT.2408 puts it at 38 % of either signal."""
    image = write(tmp_path / "a.avif", round(255 * 0.38), 9, transfer)
    assert 95 < to_display(image)[8, 8, 1] < 125 and "high dynamic range" in image.notes[0]
