"""The hub's real client against a local server that offers Xet transfers, as the hub does."""

import hashlib
import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from huggingface_hub import constants

import segapp
from segapp._networks import downloads
from segapp._networks.sam import weights
from segapp._segment.result import Cancelled

PRIOR, PIECE, PIECES = "sam:some/model", 2**16, 400


class Hub(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.server.paths.append(self.path)
        self.large = self.path.endswith("model.safetensors")
        self.send_response(200 if self.path.startswith("/some/model/resolve/") else 404)
        self.send_header("Content-Length", PIECE * PIECES if self.large else 2)
        self.send_header("ETag", "a" * 64 if self.large else "b" * 40)
        self.send_header("X-Repo-Commit", "c" * 40)
        if self.large:
            self.send_header("X-Xet-Hash", "d" * 64)
            self.send_header("X-Xet-Refresh-Route", f"{constants.ENDPOINT}/xet")
        self.end_headers()

    def do_GET(self):
        self.do_HEAD()
        if not self.large:
            self.wfile.write(b"{}")
            return
        try:
            for piece in range(PIECES):
                if piece == 8:
                    self.server.go_on.wait(30)
                self.wfile.write(bytes([self.server.sent < self.server.spoilt]) * PIECE)
                self.server.sent += 1
        except ConnectionError:
            self.server.hung_up.set()

    def log_message(self, *_):
        pass


@pytest.fixture
def hub(monkeypatch, tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        server.paths, server.sent, server.spoilt = [], 0, 0
        server.go_on, server.hung_up = threading.Event(), threading.Event()
        address = f"http://127.0.0.1:{server.server_port}"
        settings = {
            "ENDPOINT": address,
            "HUGGINGFACE_CO_URL_TEMPLATE": address + "/{repo_id}/resolve/{revision}/{filename}",
            "HF_HUB_CACHE": str(tmp_path),
            "HF_HUB_DISABLE_XET": False,
            "HF_HUB_OFFLINE": False,
            "HF_HUB_DISABLE_IMPLICIT_TOKEN": True,
            "HF_HUB_DISABLE_TELEMETRY": True,
        }
        for name, value in settings.items():
            monkeypatch.setattr(constants, name, value)
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        yield server
        server.go_on.set()
        server.shutdown()


def test_a_download_reports_progress_and_is_made_once(hub):
    hub.go_on.set()
    assert not weights.is_downloaded(PRIOR) and not hub.paths
    assert weights.download_size(PRIOR) == PIECE * PIECES
    steps = []
    folder = weights.download(PRIOR, lambda *step: steps.append(step))
    assert (folder / "model.safetensors").stat().st_size == PIECE * PIECES
    assert len(steps) > 100 and steps == sorted(steps) and steps[-1] == (PIECE * PIECES,) * 2
    hub.paths.clear()
    assert weights.download(PRIOR) == folder and not hub.paths


def test_cancel_returns_while_the_server_stalls_and_then_hangs_up(hub, tmp_path):
    steps = []
    with pytest.raises(Cancelled):
        weights.download(PRIOR, lambda *step: steps.append(step), lambda: bool(steps))
    assert hub.sent <= 8
    hub.go_on.set()
    assert hub.hung_up.wait(30) and "/xet" not in hub.paths
    with downloads._downloading:
        assert not constants.HF_HUB_DISABLE_XET and not weights.is_downloaded(PRIOR)
    assert sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file()) < 10 * PIECE
    assert weights.download(PRIOR) == downloads.local_folder("some/model")


def test_an_unknown_name_is_said(hub):
    with pytest.raises(segapp.SegappError, match=r"other/model.*could not be downloaded"):
        weights.download("sam:other/model")


@pytest.fixture
def known(hub, monkeypatch):
    hub.go_on.set()
    published = downloads.Known(PIECE * PIECES, hashlib.sha256(bytes(PIECE * PIECES)).hexdigest())
    monkeypatch.setitem(downloads.KNOWN, "some/model", published)


def test_a_file_that_arrives_or_becomes_damaged_is_fetched_again(hub, known):
    hub.spoilt = 1
    path = weights.download(PRIOR) / "model.safetensors"
    assert hub.sent == 2 * PIECES and not any(path.read_bytes()[:PIECE])
    with path.open("r+b") as file:
        file.write(b"rot")
    path.with_name("config.json").write_text("{")
    leftover = path.resolve().with_name("killed.1234.incomplete")
    leftover.write_bytes(b"partial")
    os.utime(leftover, (0, 0))
    assert weights.download(PRIOR) == path.parent and not leftover.exists()
    assert not any(path.read_bytes()[:PIECE]) and path.with_name("config.json").read_text() == "{}"


def test_a_mirror_with_other_weights_is_refused_and_nothing_is_kept(hub, known, tmp_path):
    hub.spoilt = 10 * PIECES
    with pytest.raises(segapp.SegappError, match="checksum"):
        weights.download(PRIOR)
    assert not weights.is_downloaded(PRIOR)
    assert sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file()) < PIECE


def test_a_socks_proxy_without_its_package_is_named(hub, monkeypatch):
    def without_socksio(*_, **__):
        raise ImportError("Using SOCKS proxy, but the 'socksio' package is not installed.")

    monkeypatch.setattr("huggingface_hub.hf_hub_download", without_socksio)
    with pytest.raises(segapp.SegappError, match=r"SOCKS proxy.*socksio"):
        weights.download(PRIOR)
