import sys

import av
import numpy as np
import pytest

from segapp import SegappError, read_image
from segapp._io.clips import list_frames


def write_video(path, frames, codec="mpeg4", **options):
    with av.open(str(path), "w") as file:
        stream = file.add_stream(codec, rate=25, options=options)
        stream.height, stream.width = frames[0].shape[:2]
        stream.bit_rate = 4_000_000
        for frame in frames:
            file.mux(stream.encode(av.VideoFrame.from_ndarray(frame, format="rgb24")))
        file.mux(stream.encode())
    return path


def counting(count):
    """Frame n has a white bar at column 2n."""
    frames = np.zeros((count, 32, 2 * count + 8, 3), np.uint8)
    for number, frame in enumerate(frames):
        frame[:, 2 * number : 2 * number + 2] = 255
    return frames


@pytest.mark.parametrize(
    ("name", "codec", "options"),
    [
        ("a.mp4", "libx264", {"g": "12", "bf": "3", "x264-params": "open-gop=1:scenecut=0"}),
        ("a.mkv", "mpeg4", {"g": "12", "bf": "2"}),
        ("a.avi", "mpeg4", {"g": "12", "bf": "2"}),
        ("a.webm", "libvpx", {"g": "12"}),
    ],
)
def test_any_frame_in_any_order(tmp_path, name, codec, options):
    path = write_video(tmp_path / name, counting(80), codec, **options)
    assert [frame.page for frame in list_frames(path)] == list(range(1, 81))
    for index in [0, 1, 2, 79, 78, *np.random.default_rng(0).permutation(80).tolist()]:
        assert read_image(path, index + 1).pixels.mean(axis=(0, 2)).argmax() // 2 == index


def test_a_cut_video_and_a_missing_extra_are_said(tmp_path, monkeypatch):
    whole = write_video(tmp_path / "a.mp4", counting(20))
    (tmp_path / "b.mp4").write_bytes(whole.read_bytes()[:500])
    with pytest.raises(SegappError, match="damaged"):
        list_frames(tmp_path / "b.mp4")
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(SegappError, match="needs the extra video"):
        list_frames(whole)
