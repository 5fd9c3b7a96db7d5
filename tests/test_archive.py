"""astroquery's real client against a DataLink server on loopback."""

import io
import socket
import sys
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs

import numpy as np
import pytest

from kimapipe import archive
from kimapipe.archive import ArchiveError, ArchiveSettings, download
from kimapipe.errors import InputError
from kimapipe.read.epochs import read_targets
from kimapipe.read.settings import IngestSettings
from kimapipe.simulate import Star, cadence
from kimapipe.simulate.observing import observe
from kimapipe.simulate.survey import archive_columns, write_epochs

pytest.importorskip("astroquery")

IDS = ["128", "256", "384", "512", "640"]


@pytest.fixture(scope="module")
def votables(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("archive"), np.random.default_rng(0)
    for star in map(Star, IDS):
        columns = archive_columns(star, observe(rng, star, cadence(rng, 8)))
        write_epochs(folder / f"{star.target_id}.xml", [columns])
    return {path.stem: path.read_bytes() for path in folder.iterdir()}


class DataLink(BaseHTTPRequestHandler):
    """Answers each request with the next of `server.faults`, and properly after those."""

    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        ids = form["ID"][0].split(",")
        self.server.asked.append(ids)
        self.server.last = (self.path, form)
        fault = self.server.faults.pop(0) if self.server.faults else None
        if fault == "silent":
            self.server.finished.wait(5)
            return
        served = {"partial": ids[:1], "others": IDS[-1:]}.get(fault, ids)
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w") as reply:
            for source_id in set(served) & set(self.server.votables):
                content = self.server.votables[source_id]
                content = content[:-300] if fault == "cut table" else content
                reply.writestr(f"EPOCH_ASTROMETRY-Gaia DR4 {source_id}.xml", content)
        body = b"<html>Down for maintenance</html>" if fault in (500, "page") else packed.getvalue()
        self.send_response(500 if fault == 500 else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if fault == "cut zip" else body)

    def log_message(self, *args):
        pass


@pytest.fixture
def server(votables, monkeypatch):
    server = ThreadingHTTPServer(("127.0.0.1", 0), DataLink)
    server.votables, server.faults, server.asked, server.waits = votables, [], [], []
    server.finished = threading.Event()
    resolve = socket.getaddrinfo

    def only_this_server(host, port, *args, **options):
        if (host, port) != server.server_address:
            pytest.fail(f"attempted to reach {host}")
        return resolve(host, port, *args, **options)

    monkeypatch.setattr(socket, "getaddrinfo", only_this_server)
    monkeypatch.setattr(archive, "sleep", server.waits.append)
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield server
    server.finished.set()
    server.shutdown()
    server.server_close()


@pytest.fixture
def fetch(server, tmp_path):
    url = f"http://127.0.0.1:{server.server_port}/"
    return lambda ids, **options: download(ids, tmp_path, ArchiveSettings(url=url, **options))


def held(downloads):
    files = downloads.files
    return sorted(t.target_id for file in files for t in read_targets(file, IngestSettings()))


def test_ids_go_in_chunks_and_only_once(server, fetch):
    assert held(fetch(IDS[:3], ids_per_call=2)) == IDS[:3]
    assert held(fetch(IDS[::-1], ids_per_call=2)) == IDS
    assert server.asked == [["128", "256"], ["384"], ["640", "512"]]
    path, form = server.last
    assert path == "/data-server/data"
    assert (form["RETRIEVAL_TYPE"], form["RELEASE"]) == (["EPOCH_ASTROMETRY"], ["Gaia DR4"])
    assert "astroquery.gaia" not in sys.modules  # whose import contacts ESA


def test_a_rerun_needs_neither_server_nor_astroquery(server, fetch, monkeypatch):
    first = fetch([*IDS, "999"])
    assert list(first.missing) == ["999"] and "Gaia DR4" in first.missing["999"]
    monkeypatch.setitem(sys.modules, "astroquery.utils.tap", None)
    assert fetch([*IDS, "999"]) == first
    with pytest.raises(InputError, match="pip install astroquery"):
        fetch(["999"], retry_missing=True)


@pytest.mark.parametrize("fault", [500, "cut zip", "cut table", "page", "others"])
def test_faults_are_retried_with_growing_waits(server, fetch, fault):
    server.faults = [fault, fault]
    downloads = fetch(IDS[:2], backoff_s=3)
    assert (held(downloads), downloads.missing, server.waits) == (IDS[:2], {}, [3, 6])


def test_a_silent_server_times_out(server, fetch):
    server.faults = ["silent"]
    with pytest.raises(ArchiveError, match="timed out"):
        fetch(IDS, timeout_s=0.1, retries=0)


def test_a_partial_reply_is_completed(server, fetch):
    server.faults = ["partial"]
    assert held(fetch(IDS[:3])) == IDS[:3]
    assert server.asked == [IDS[:3], IDS[1:3]]


def test_an_outage_keeps_earlier_chunks_and_blames_no_source(server, fetch, tmp_path):
    server.faults = [None, 500, "cut zip"]
    with pytest.raises(ArchiveError, match="2 requests for the sources from 384"):
        fetch(IDS, ids_per_call=2, retries=1)
    assert sorted(path.suffix for path in tmp_path.glob("*/*")) == [".json", ".zip"]
    server.asked.clear()
    assert held(fetch(IDS)) == IDS
    assert server.asked == [IDS[2:]]


def test_lost_files_and_other_releases_are_fetched_anew(server, fetch):
    fetch(IDS).files[0].write_bytes(b"damaged")
    assert held(fetch(IDS)) == IDS
    fetch(IDS, release="Gaia DR5")
    assert server.asked == [IDS] * 3


def test_only_digits_reach_the_server(server, fetch):
    with pytest.raises(InputError, match="not a Gaia source id"):
        fetch(["128", "1,2"])
    assert not server.asked
