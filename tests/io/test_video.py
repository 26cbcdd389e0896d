import shutil
import sys
from fractions import Fraction

import av
import numpy as np
import psutil
import pytest
from PIL import Image

from segapp import SegappError, read_image
from segapp._cli import main
from segapp._io.clips import list_frames
from segapp._io.video import frames as numbering
from segapp._io.video.reading import video_notes
from segapp._io.video.released import frame_today

OPEN_GOP = {"g": "12", "bf": "3", "x264-params": "open-gop=1:scenecut=0"}
WITH_B = {"g": "12", "bf": "2"}
KINDS = [
    ("a.mp4", "libx264", OPEN_GOP),
    ("a.mkv", "libx264", OPEN_GOP),
    ("a.mkv", "mpeg2video", WITH_B),
    ("a.mkv", "libx265", {"x265-params": "keyint=12:log-level=none:pools=none", "preset": "fast"}),
    ("a.avi", "mpeg4", WITH_B),
    ("a.avi", "libx264", OPEN_GOP),
    ("a.ts", "libx264", OPEN_GOP),
    ("a.mpg", "mpeg2video", WITH_B),
    ("a.wmv", "wmv2", {"g": "12"}),
    ("a.webm", "libvpx", {"g": "12"}),
    ("a.h264", "libx264", OPEN_GOP),
]


def write_video(path, frames, codec="mpeg4", cut=0, matrix=None, **options):
    """The first `cut` packets are left out, as when a video is trimmed without encoding it."""
    with av.open(str(path), "w") as file:
        stream = file.add_stream(codec, rate=25, options=options)
        stream.height, stream.width = frames[0].shape[:2]
        stream.bit_rate = 4_000_000
        if matrix:
            stream.set_display_matrix(matrix)
        packets = []
        for number, pixels in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(pixels, format="rgb24")
            frame.pts, frame.time_base = number, Fraction(1, 25)
            packets += stream.encode(frame)
        file.mux([*packets, *stream.encode()][cut:])
    return path


def counting(count):
    """Frame n has a white bar at column 2n."""
    frames = np.zeros((count, 32, 2 * count + 8, 3), np.uint8)
    for number, frame in enumerate(frames):
        frame[:, 2 * number : 2 * number + 2] = 255
    return frames


def played(path):
    """Every picture that FFmpeg decodes, from the start."""
    pictures = []
    with av.open(str(path)) as file:
        for packet in file.demux(video=0):
            try:
                pictures += [frame.to_ndarray(format="rgb24") for frame in packet.decode()]
            except av.FFmpegError:
                continue
    return pictures


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_a_video_cut_anywhere_has_one_picture_for_each_number(tmp_path, monkeypatch, seed, is_long):
    monkeypatch.setattr(numbering, "DECODED_WHOLE", 0 if is_long else 10**9)
    (name, codec, options), random = KINDS[seed], np.random.default_rng([seed, is_long])
    for cut in (0, int(random.integers(1, 30))):
        path = write_video(tmp_path / f"{cut}{name}", counting(80), codec, cut, **options)
        expected = played(path)
        assert len(expected) == 80 if not cut else len(expected) > 35
        assert len(list_frames(path)) == len(expected)
        assert video_notes(path) == []
        for index in [0, 1, 2, -1, -2, *random.permutation(len(expected))[:25].tolist()]:
            found = read_image(path, index % len(expected) + 1).pixels
            assert np.array_equal(found, expected[index]), (cut, index)


@pytest.mark.parametrize("name", ["a.avi", "a.ts", "a.mpg"])
def test_a_step_back_decodes_only_a_few_frames(tmp_path, monkeypatch, name):
    path = write_video(tmp_path / name, counting(200), "mpeg2video", **WITH_B)
    read_image(path, 190)
    decoded, original = [], numbering.Frames._decoded

    def counted(self, start):
        for pair in original(self, start):
            decoded.append(pair[0])
            yield pair

    monkeypatch.setattr(numbering.Frames, "_decoded", counted)
    assert read_image(path, 189).pixels.mean(axis=(0, 2)).argmax() // 2 == 188
    assert 0 < len(decoded) < 30


@pytest.mark.parametrize("name", ["a.mpg", "a.ts", "a.wmv", "a.flv", "a.nut"])
def test_the_content_decides_and_the_file_is_not_held(tmp_path, name):
    made = write_video(tmp_path / name, counting(28), "flv" if "flv" in name else "mpeg2video")
    for other in ("clip", "clip.dat", "clip.png"):
        path = shutil.copy(made, tmp_path / other)
        assert read_image(path, 7).pixels.mean(axis=(0, 2)).argmax() // 2 == 6
        assert str(path) not in [file.path for file in psutil.Process().open_files()]


def test_a_playlist_is_not_followed(tmp_path):
    write_video(tmp_path / "a.ts", counting(8), "mpeg2video")
    (tmp_path / "list.mp4").write_text("ffconcat version 1.0\nfile a.ts\n")
    with pytest.raises(SegappError):
        read_image(tmp_path / "list.mp4", 1)


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize(("first", "second"), [(1, 1), (-1, 1), (1, -1), (-1, -1)])
def test_all_eight_orientations(tmp_path, swapped, first, second):
    a, b, c, d = (0, first, second, 0) if swapped else (first, 0, 0, second)
    frames = np.zeros((2, 32, 48, 3), np.uint8)
    frames[:, 4:8, 8:12] = 255
    matrix = [a << 16, b << 16, 0, c << 16, d << 16, 0, 0, 0, 1 << 30]
    path = write_video(tmp_path / "a.mp4", frames, matrix=matrix)
    bright = read_image(path, 1).pixels[..., 0] > 128
    x, y = 9.5 - 23.5, 5.5 - 15.5  # From the centre.
    found = np.argwhere(bright).mean(axis=0) - (np.array(bright.shape) - 1) / 2
    assert found.tolist() == [b * x + d * y, a * x + c * y]
    is_mirrored = a * d - b * c < 0
    assert len(frame_today(path, 1).flipped) == is_mirrored


def test_an_old_project_keeps_its_picture(tmp_path):
    """Version 2 gave page n the timestamp of the n-th packet."""
    path = write_video(tmp_path / "a.mkv", counting(60), "libx264", 5, g="12", sc_threshold="0")
    assert len(list_frames(path)) == 48
    page = frame_today(path, 30).page
    assert read_image(path, page).pixels.mean(axis=(0, 2)).argmax() // 2 == 5 + 29


@pytest.mark.parametrize("name", ["a.mkv", "a.avi"])
def test_a_video_that_ends_early_is_said(tmp_path, name, capsys):
    noise = np.random.default_rng(0).integers(0, 256, (20, 32, 32, 3), np.uint8)
    whole = write_video(tmp_path / name, noise).read_bytes()
    (path := tmp_path / f"half-{name}").write_bytes(whole[: len(whole) * 2 // 3])
    assert len(list_frames(path)) == len(played(path)) < 17
    Image.fromarray(np.pad(np.ones((12, 12), np.uint8), 10)).save(tmp_path / "mask.png")
    main(["track", str(path), "--mask", str(tmp_path / "mask.png"), "-o", str(tmp_path / "out")])
    assert "ends early" in capsys.readouterr().err


def test_a_damaged_video_and_a_missing_extra_are_said(tmp_path, monkeypatch):
    whole = write_video(tmp_path / "a.mp4", counting(20))
    (tmp_path / "b.mp4").write_bytes(whole.read_bytes()[:500])
    with pytest.raises(SegappError, match="damaged"):
        list_frames(tmp_path / "b.mp4")
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(SegappError, match="needs the extra video"):
        list_frames(whole)
