import hashlib
import os
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from support.outside_formats import micbench

from micbench.errors import InputError
from micbench.formats.io import files
from micbench.instances.catalogue import Download
from micbench.instances.fetch import download, downloads_for

CONTENT = b"0123456789" * 20_000
FILE = Download("family/book/a.csv", "repository/a.csv", hashlib.sha256(CONTENT).hexdigest())


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        body = self.server.files.get(self.path[1:])
        if body is None:
            self.send_error(404)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: self.server.cut_at])

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def server():
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.asked, server.cut_at = {}, [], None
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def files_in(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


def fetch(folder, mirror, *names):
    return micbench("fetch", *names, "--mirror", mirror, env=os.environ | {"MICBENCH_DATA": str(folder)})


def test_a_download_reports_progress_and_lands_whole(tmp_path, server):
    server.files[FILE.address], progress = CONTENT, []
    download(FILE, tmp_path, server.url, lambda done, total: progress.append((done, total)))
    assert files_in(tmp_path) == [FILE.path]
    assert (tmp_path / FILE.path).read_bytes() == CONTENT
    assert progress[0][0] < progress[-1][0] == progress[-1][1] == len(CONTENT)


@pytest.mark.parametrize(
    ("body", "cut_at", "cause"),
    [
        (None, None, "the server answered 404"),
        (b"<html>Log in</html>", None, "wrong checksum"),
        (CONTENT, 100_000, "the connection failed"),
        (CONTENT * 3, None, "too large"),
    ],
    ids=["missing", "other content", "broken off", "endless"],
)
def test_a_failed_download_leaves_no_file(tmp_path, server, monkeypatch, body, cut_at, cause):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 2 * len(CONTENT))
    server.files[FILE.address], server.cut_at = body, cut_at
    with pytest.raises(InputError, match=f"repository/a.csv: .*{cause}"):
        download(FILE, tmp_path, server.url, lambda *_: None)
    assert files_in(tmp_path) == []


def test_offline_is_said_plainly(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        done = fetch(tmp_path, f"http://127.0.0.1:{closed.getsockname()[1]}", "omie")
    assert done.returncode == 2
    assert "Are you offline?" in done.stderr and "Traceback" not in done.stderr
    assert files_in(tmp_path) == []


def test_names_families_and_patterns():
    assert len(downloads_for([])) == 93
    assert downloads_for(["madani-scalable/daminst-1"]) == downloads_for(["madani/daminst-1"])
    assert downloads_for(["omie"]) == downloads_for(["omie/*", "omie/20250621"])
    assert downloads_for(["cases/sloped"]) == []
    with pytest.raises(InputError, match="did you mean 'madani'"):
        downloads_for(["madanni"])


def test_fetch_brings_only_what_is_missing_or_damaged(tmp_path, server, real_data):
    wanted = downloads_for(["omie/20250621"])
    server.files = {file.address: (real_data / file.path).read_bytes() for file in wanted}
    assert fetch(tmp_path, server.url, "omie/20250621").returncode == 0
    assert files_in(tmp_path) == sorted(file.path for file in wanted)
    (tmp_path / wanted[1].path).write_text("damaged")
    server.asked.clear()
    assert fetch(tmp_path, server.url, "omie/20250621").returncode == 0
    assert server.asked == [f"/{wanted[1].address}"]
    assert (tmp_path / wanted[1].path).read_bytes() == server.files[wanted[1].address]
