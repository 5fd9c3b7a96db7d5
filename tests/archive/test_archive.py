"""Downloads from a DataLink server on loopback."""

import gzip
import io
import json
import os
import socket
import sys
import threading
import time
import zipfile
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs

import numpy as np
import pytest
from surveys import run_steps, table

from kimapipe.archive import ArchiveError, ArchiveSettings, download, request
from kimapipe.datasets.gaia.epochs import read_targets
from kimapipe.errors import InputError
from kimapipe.read.settings import IngestSettings
from kimapipe.simulate import Star, cadence
from kimapipe.simulate.observing import observe
from kimapipe.simulate.survey import archive_columns, write_epochs

IDS = ["128", "256", "384", "512", "640"]
RV_TABLE = (
    "source_id,obs_time_rv,radial_velocity,radial_velocity_error,rv_validity_flag\n"
    "{0},2000.5,{0},1,true\n{0},2100.5,-3,1,true\n{0},2200.5,99,1,false\n"
)
CUT_AT_ONCE = {
    "length but no body": (200, {"Content-Length": 900}),
    "no chunk": (200, {"Transfer-Encoding": "chunked"}),
    "headers alone": (200, {}),
}
REPLIES = {500: (500, {}, b"<p>Down</p>"), "page": (200, {}, b"<p>Down</p>"), **CUT_AT_ONCE}


def zipped(tables):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as reply:
        for source_id, content in tables.items():
            reply.writestr(f"Gaia DR4 {source_id}.xml", content)
    return packed.getvalue()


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
        self.server.asked.append(form["ID"][0].split(","))
        self.server.requests.append(("POST", self.path, form))
        self.answer(form)

    def do_GET(self):
        self.server.requests.append(("GET", self.path, None))
        self.answer(self.server.requests[0][2])

    def answer(self, form):
        ids = form["ID"][0].split(",")
        fault = self.server.faults.pop(0) if self.server.faults else None
        fault = REPLIES.get(fault, fault) if isinstance(fault, str | int) else fault
        if fault == "silent":
            self.server.finished.wait(5)
            return
        if isinstance(fault, tuple):
            self.reply(*fault)
            return
        served = set({"partial": ids[:1], "others": IDS[-1:]}.get(fault, ids)) & set(IDS)
        tables = {
            i: self.server.votables[i][: -300 if fault == "cut table" else None] for i in served
        }
        if form["RETRIEVAL_TYPE"] == ["EPOCH_PARAMETERS_RVS_SINGLE"]:
            tables = {i: RV_TABLE.format(i) for i in served - {"384"}}
        body = zipped(tables)
        sent = body[: len(body) // 2] if fault == "cut zip" else body
        self.reply(200, {"Content-Length": len(body)}, sent)

    def reply(self, status, headers, body=b""):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *args):
        pass


@pytest.fixture
def server(votables, monkeypatch):
    server = ThreadingHTTPServer(("127.0.0.1", 0), DataLink)
    server.votables, server.faults, server.asked, server.waits = votables, [], [], []
    server.finished = threading.Event()
    server.url, server.requests = f"http://127.0.0.1:{server.server_port}/", []
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    resolve = socket.getaddrinfo

    def only_this_server(host, port, *args, **options):
        if (host, port) != server.server_address:
            pytest.fail(f"attempted to reach {host}")
        return resolve(host, port, *args, **options)

    monkeypatch.setattr(socket, "getaddrinfo", only_this_server)
    monkeypatch.setattr(request, "sleep", server.waits.append)
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield server
    server.finished.set()
    server.shutdown()
    server.server_close()


@pytest.fixture
def fetch(server, tmp_path):
    def fetch(ids, url=server.url, **options):
        return download(ids, tmp_path, ArchiveSettings(url=url, **options))

    return fetch


def held(downloads):
    files = downloads.files
    return sorted(t.target_id for file in files for t in read_targets(file, IngestSettings()))


def test_ids_go_in_chunks_and_only_once(server, fetch):
    assert held(fetch(IDS[:3], ids_per_call=2)) == IDS[:3]
    assert held(fetch(IDS[::-1], ids_per_call=2)) == IDS
    assert server.asked == [["128", "256"], ["384"], ["640", "512"]]
    _, path, form = server.requests[-1]
    assert path == "/data-server/data"
    assert (form["RETRIEVAL_TYPE"], form["RELEASE"]) == (["EPOCH_ASTROMETRY"], ["Gaia DR4"])


def test_the_request_is_astroquery_s(server, fetch, tmp_path):
    tap = pytest.importorskip("astroquery.utils.tap")  # importing astroquery.gaia contacts ESA
    fetch(IDS[:2])
    client = tap.TapPlus(
        url=server.url, server_context="data-server", tap_context="tap", data_context="data"
    )
    # As `Gaia.load_data` fills it in.
    form = {"VALID_DATA": "false", "ID": "128,256", "RELEASE": "Gaia DR4", "FORMAT": "votable"}
    form |= {"DATA_STRUCTURE": "DATAMODEL_GAIA", "RETRIEVAL_TYPE": "EPOCH_ASTROMETRY"}
    client.load_data(params_dict=form | {"USE_ZIP_ALWAYS": "true"}, output_file=str(tmp_path / "a"))
    ours, theirs = server.requests
    assert ours == theirs and "astroquery.gaia" not in sys.modules


@pytest.mark.parametrize(
    "nothing",
    [None, (200, {"Content-Length": 0}), (200, {"Transfer-Encoding": "chunked"}, b"0\r\n\r\n")],
)
def test_a_whole_but_empty_reply_means_no_data_and_is_remembered(server, fetch, nothing):
    server.faults = [None, nothing]
    first = fetch([*IDS, "999"])
    assert list(first.missing) == ["999"] and "Gaia DR4" in first.missing["999"]
    assert fetch([*IDS, "999"]) == first and len(server.asked) == 2
    fetch([*IDS, "999"], retry_missing=True)
    assert server.asked[2:] == [["999"]]


@pytest.mark.parametrize("fault", [500, "cut zip", "cut table", "page", "others", *CUT_AT_ONCE])
def test_faults_are_retried_with_growing_waits(server, fetch, fault):
    server.faults = [fault, fault]
    downloads = fetch(IDS[:2], backoff_s=3)
    assert (held(downloads), downloads.missing, server.waits) == (IDS[:2], {}, [3, 6])


def test_a_silent_server_times_out(server, fetch):
    server.faults = ["silent"]
    with pytest.raises(ArchiveError, match="timed out"):
        fetch(IDS, timeout_s=0.1, retries=0)


@pytest.mark.parametrize("fault", ["silent", (504, {}, b"Gateway Timeout")])
def test_a_request_that_times_out_is_halved(server, fetch, fault):
    server.faults = [fault]
    assert held(fetch(IDS, timeout_s=2, ids_per_call=4)) == IDS
    assert (server.asked, server.waits) == ([IDS[:4], IDS[:2], IDS[2:4], IDS[4:]], [])


def test_halving_ends_at_one_source(server, fetch):
    server.faults = [(504, {}, b"Gateway Timeout")] * 9
    with pytest.raises(ArchiveError, match="HTTP 504"):
        fetch(IDS[:4], retries=1)
    assert list(map(len, server.asked)) == [4, 2, 1, 1]


@pytest.mark.parametrize("is_zipped", [False, True])
def test_a_gzipped_reply_is_read(server, fetch, is_zipped):
    content = zipped({"128": server.votables["128"]}) if is_zipped else server.votables["128"]
    packed = gzip.compress(content)
    server.faults = [(200, {}, packed[:-50]), (200, {}, packed)]
    assert held(fetch(IDS[:1], retries=1)) == IDS[:1]
    assert len(server.asked) == 2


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


def test_lost_files_and_other_requests_are_fetched_anew(server, fetch, monkeypatch):
    fetch(IDS[:1]).files[0].write_bytes(b"damaged")
    assert held(fetch(IDS[:1])) == IDS[:1]
    monkeypatch.setenv("http_proxy", server.url)  # so that it can stand for a second server
    others = {
        "release": "Gaia_DR4",
        "format": "fits",
        "data_structure": "RAW",
        "url": "http://127.0.0.1:1",
    }
    files = {fetch(IDS[:1], **{name: value}).files[0] for name, value in others.items()}
    files |= set(fetch(IDS[:1]).files)
    assert (len(files), len(server.asked)) == (5, 6)
    assert server.requests[-1][1] == "http://127.0.0.1:1/data-server/data"  # as a proxy is asked


def test_a_cut_record_costs_only_its_download(server, fetch, tmp_path):
    fetch(IDS[:1])
    (record,) = tmp_path.glob("*/.*.json")
    record.write_bytes(record.read_bytes()[:20])
    assert held(fetch(IDS[:1])) == IDS[:1]


def test_records_of_the_first_release_are_trusted_unless_the_reply_was_empty(
    server, fetch, tmp_path
):
    server.faults = [None, (200, {"Content-Length": 0})]
    assert list(fetch(IDS[:2], ids_per_call=1).missing) == ["256"]
    for path in tmp_path.glob("*/.*.json"):
        record = json.loads(path.read_text())
        del record["form"]
        path.write_text(json.dumps(record))
    assert held(fetch(IDS[:2])) == IDS[:2] and server.asked[2:] == [["256"]]


def test_retry_after_is_obeyed(server, fetch):
    date = formatdate(time.time() + 100, usegmt=True)
    server.faults = [(429, {"Retry-After": 40}), (503, {"Retry-After": date})]
    assert held(fetch(IDS[:1])) == IDS[:1]
    assert server.waits == [40, pytest.approx(100, abs=10)]


@pytest.mark.parametrize(
    ("statuses", "methods"),
    [
        *(([status], "POST POST") for status in (301, 302, 307, 308)),
        ([303], "POST GET"),
        ([302, 405], "POST POST GET"),
    ],
)
def test_redirects_are_followed(server, fetch, statuses, methods):
    server.faults = [(status, {"Location": "/moved"}) for status in statuses]
    assert held(fetch(IDS[:1], retries=0)) == IDS[:1]
    assert [method for method, *_ in server.requests] == methods.split()
    assert server.requests[-1][1] == "/moved"


NOISE = np.random.default_rng(0).bytes(3000)
ERROR = b'<VOTABLE><INFO name="QUERY_STATUS" value="ERROR">No such release</INFO></VOTABLE>'


@pytest.mark.parametrize(
    ("reply", "message", "attempts"),
    [
        ((500, {}, "<b>Arr\xeat</b>".encode("cp1252")), "HTTP 500: Arr\xeat", 2),
        ((200, {}, ERROR), "says: No such release", 2),
        ((200, {}, zipped({"error": ERROR})), "No such release", 2),
        ((200, {}, zipped({"error": "Too many ids"})), "says: Too many ids", 2),
        ((500, {}, b"<p>Unknown retrieval type: X</p>"), "HTTP 500: Unknown retrieval type", 1),
        ((500, {}, b"Invalid value for DATA_STRUCTURE"), "HTTP 500: Invalid value", 1),
        ((500, {}, b"Unknown error; invalid state"), "HTTP 500: Unknown error", 2),
        ((500, {}, gzip.compress(b"<p>Down</p>")), "HTTP 500: Down", 2),
        ((200, {}, gzip.compress(b"Too many ids")), "says: Too many ids", 2),
        ((500, {}, NOISE), r"HTTP 500: \(binary data\)\)", 2),
        ((200, {}, NOISE), r"says: \(binary data\)\)", 2),
        ((200, {}, gzip.compress(NOISE)), r"^[ -~]*$", 2),
        ((401, {}, b"Log in"), "HTTP 401: Log in", 1),
        ((503, {"Retry-After": 86400}), "wait of 86400 s", 1),
    ],
)
def test_the_server_s_own_message_is_shown(server, fetch, tmp_path, reply, message, attempts):
    server.faults = [reply] * 2
    with pytest.raises(ArchiveError, match=message):
        fetch(IDS, retries=1)
    assert len(server.asked) == attempts and not list(tmp_path.glob("*/*"))


def test_a_survey_fetches_velocities_too_and_reports_the_rate(server, tmp_path, capsys):
    (tmp_path / "ids").write_text("128\n256\n384\n999\n")
    archive, out = {"url": server.url, "velocities": True}, tmp_path / "out"
    run_steps(source_ids=tmp_path / "ids", archive=archive, out=out, variants="single")
    assert table(out, "targets").n_rvs.tolist() == [2, 2, 0, 0]
    members = [
        m
        for path in out.glob("store/batches/*/members.json")
        for m in json.loads(path.read_text())["members"]
    ]
    rvs = next(member["data"]["rv"] for member in members if member["target_id"] == "256")
    assert (rvs["time_jd"], rvs["rv_ms"]) == ([2457198, 2457298], [256000, -3000])
    assert capsys.readouterr().err.count("sources/s") == 2


def test_source_ids_pick_stars_out_of_local_files(server, tmp_path):
    rng = np.random.default_rng(0)
    stars = [archive_columns(star, observe(rng, star, cadence(rng, 8))) for star in map(Star, IDS)]
    write_epochs(tmp_path / "bulk.parquet", stars)
    settings = {"inputs": tmp_path / "bulk.parquet", "source_ids": tmp_path / "ids"}
    settings |= {"archive": {"url": server.url, "download": False}, "out": tmp_path / "out"}
    for ids, statuses in (("256 512 999", "ok ok failed"), ("128", "ok")):
        (tmp_path / "ids").write_text(ids.replace(" ", "\n"))
        run_steps(**settings, variants="single")
        targets = table(tmp_path / "out", "targets")
        assert (" ".join(targets.target_id), " ".join(targets.status)) == (ids, statuses)
    assert not server.asked


def test_only_digits_reach_the_server(server, fetch):
    with pytest.raises(InputError, match="not a Gaia source id"):
        fetch(["128", "1,2"])
    assert not server.asked
