"""The hub's real client against a local server that offers Xet transfers, as the hub does."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from huggingface_hub import constants

import segapp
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
                self.wfile.write(bytes(PIECE))
                self.server.sent += 1
        except ConnectionError:
            self.server.hung_up.set()

    def log_message(self, *_):
        pass


@pytest.fixture
def hub(monkeypatch, tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        server.paths, server.sent = [], 0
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
    with weights._downloading:
        assert not constants.HF_HUB_DISABLE_XET and not weights.is_downloaded(PRIOR)
    assert sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file()) < 10 * PIECE
    assert weights.download(PRIOR) == weights.local_folder(PRIOR)


def test_an_unknown_name_is_said(hub):
    with pytest.raises(segapp.SegappError, match=r"other/model.*could not be downloaded"):
        weights.download("sam:other/model")
