"""Names and downloads, against a server on loopback that answers as gwosc's source expects."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlparse

import pytest
from event.strain_files import GPS, write_strain
from tiny_runs import command

from pycbc_relbin import InputError
from pycbc_relbin.event import catalogue, download
from pycbc_relbin.store import lock

VERSIONS = [
    {"name": name, "shortName": f"{name}-v{version}", "version": version, "catalog": c, "gps": gps}
    for name, version, c, gps in [
        ("GW150914", 3, "GWTC-1-confident", GPS),
        ("GW170817", 2, "O1_O2-Preliminary", 1187008882.4),
        ("GW170817", 3, "GWTC-1-confident", 1187008882.4),
        ("GW190521_074359", 2, "GWTC-2.1-confident", 1242459857.4),
        ("GW190521", 4, "GWTC-2.1-confident", 1242442967.4),
        ("GW190521", 5, "IAS-O3a", 1242442967.9),
        ("GW230529_181500", 1, "GWTC-4.0", 1369419318.7),
    ]
]
FILES = {
    "GW150914-v3": [("H1", 32, "H-short"), ("H1", 4096, "H-long"), ("L1", 32, "L-short")],
    "GW170817-v2": [("L1", 2048, "L-L1_LOSC_CLN_4")],
    "GW170817-v3": [("L1", 4096, "L-glitch"), ("V1", 4096, "V")],
    "GW230529_181500-v1": [],
}
RUN = {"name": "O4a", "gps_start": 1368000000, "gps_end": 1390000000, "detectors": ["H1", "L1"]}


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        server, url = self.server, urlparse(self.path)
        server.asked.append((url.path, self.headers.get("Range")))
        if server.status:
            self.reply(server.status, b"", **{"Retry-After": 0})
        elif url.path.startswith("/files/"):
            self.file(server.contents[url.path[len("/files/")]])
        else:
            self.api(url.path, dict(parse_qsl(url.query)))

    def api(self, path, query):
        host = self.server.url
        match path.split("/")[3:]:
            case ["event-versions"]:
                low, high = (
                    float(query.get("min-gps-time", 0)),
                    float(query.get("max-gps-time", 9e9)),
                )
                rows = [v for v in VERSIONS if query.get("name-contains", "") in v["name"]]
                rows = [v for v in rows if low <= v["gps"] <= high]
            case ["event-versions", version, "strain-files"] if version in FILES:
                rows = [
                    {"detector": det, "duration": seconds, "download_url": f"{host}/files/{name}"}
                    for det, seconds, name in FILES[version]
                ]
            case ["runs"]:
                rows = [RUN]
            case ["runs", "O4a"]:
                return self.reply(200, json.dumps(RUN).encode())
            case ["runs", "O4a", "strain-files"]:
                rows = [{"hdf5_url": f"{host}/files/L-{n}"} for n in (1, 2)] * (
                    query["detector"] == "L1"
                )
            case _:
                return self.reply(404, b"")
        page = int(query.get("page", 0))
        later = (
            f"{host}{path}?{urlencode(query | {'page': page + 1})}" if rows[page + 1 :] else None
        )
        content = {"results": rows[page : page + 1], "next": later, "num_pages": len(rows)}
        return self.reply(200, json.dumps(content).encode())

    def file(self, content):
        start = int(self.headers.get("Range", "=0-").partition("=")[2][:-1]) * self.server.resumes
        cut = self.server.cuts.pop() if self.server.cuts else None
        self.reply(206 if start else 200, content[start:], cut)

    def reply(self, status, body, cut=None, **headers):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body[:cut])


@pytest.fixture
def server(monkeypatch, tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.asked = f"http://127.0.0.1:{server.server_port}", []
        server.status, server.cuts, server.resumes = None, [], True
        server.contents = {d[0]: write_strain(tmp_path / d, d).read_bytes() for d in ("H1", "L1")}
        monkeypatch.setenv("GWOSC_SERVER_URL", server.url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(download, "cache_folder", lambda: tmp_path / "cache")
        monkeypatch.setattr(download._fetch.retry, "sleep", lambda _: None)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def names(event):
    urls = catalogue.strain_urls(event, int(event.gps) - 500, int(event.gps) + 100)
    return {det: [url.rpartition("/")[2] for url in each] for det, each in urls.items()}


@pytest.mark.parametrize(
    ("name", "gps"),
    [("GW190521", 1242442967.4), ("gw190521_074359", 1242459857.4), ("GW190521-v5", 1242442967.9)],
)
def test_a_name_is_matched_whole_and_the_collaborations_version_preferred(server, name, gps):
    assert catalogue.by_name(name).gps == gps


def test_which_files_are_chosen(server):
    assert names(catalogue.by_name("GW150914")) == {"H1": ["H-long"], "L1": ["L-short"]}
    assert names(catalogue.at_time(1187008882.0)) == {"L1": ["L-L1_LOSC_CLN_4"], "V1": ["V"]}
    assert names(catalogue.by_name("GW230529_181500")) == {"L1": ["L-1", "L-2"]}
    assert names(catalogue.at_time(1370000000.0)) == {"L1": ["L-1", "L-2"]}
    with pytest.raises(InputError, match="no strain at GPS"):
        names(catalogue.by_name("GW190521"))


@pytest.mark.parametrize(
    ("name", "status", "message"),
    [
        ("GW150941", None, "Did you mean GW150914"),
        ("GW230529", None, "Did you mean GW230529_181500"),
        ("GW150914", 429, "is busy"),
        ("GW150914", 404, "--strain"),
    ],
)
def test_a_failure_is_explained(server, tmp_path, capsys, name, status, message):
    server.status = status
    assert command("event", name, "--output-dir", tmp_path / "out") == 2
    assert message in capsys.readouterr().err


def test_no_network_says_how_to_give_files(server, tmp_path, capsys):
    server.shutdown()
    server.server_close()
    assert command("event", "GW150914", "--output-dir", tmp_path / "out") == 2
    assert "cannot be reached. With no network, give" in capsys.readouterr().err


@pytest.mark.parametrize("resumes", [True, False])
def test_a_download_survives_interruptions_and_is_kept(server, resumes):
    server.cuts, server.resumes, url = [0, 0, 0, 140_000], resumes, f"{server.url}/files/H-long"
    with pytest.raises(InputError, match="goes on from what it has"):
        download.download(url)
    assert download.download(url).read_bytes() == server.contents["H"]
    assert server.asked[-1][1] == ("bytes=131072-" if resumes else None)
    server.status = 500
    assert download.download(url).read_bytes() == server.contents["H"]


def test_a_second_download_waits_for_the_first(server, monkeypatch):
    url, began, may_end = f"{server.url}/files/H-long", threading.Event(), threading.Event()
    fetch = download._fetch

    def slowly(*args):
        began.set()
        may_end.wait(30)
        fetch(*args)

    monkeypatch.setattr(download, "_fetch", slowly)
    monkeypatch.setattr(lock.logger, "info", lambda *_: may_end.set())  # that it is waiting
    with ThreadPoolExecutor(2) as threads:
        first = threads.submit(download.download, url)
        assert began.wait(30)
        second = threads.submit(download.download, url)
        assert second.result().read_bytes() == first.result().read_bytes() == server.contents["H"]
    assert may_end.is_set()
    assert len(server.asked) == 1


def test_a_page_in_place_of_a_file_is_not_kept(server, tmp_path):
    server.contents["H"] = b"<html>Log in</html>"
    with pytest.raises(InputError, match="whole HDF5 file"):
        download.download(f"{server.url}/files/H-long")
    assert not list(tmp_path.glob("cache/*/*/H-*"))


def test_from_a_name_to_a_config(server, tmp_path):
    words = ("--mchirp", 30, "--config-only", "--output-dir", tmp_path / "out")
    assert command("event", "GW150914", *words) == 0
    assert "instruments = H1 L1" in (tmp_path / "out/config.ini").read_text()
