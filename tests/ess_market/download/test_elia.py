"""`fetch elia` against a server on loopback that follows the documented export API."""

import gzip
import json
import os
import re
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs, urlsplit

import pandas as pd
import pytest

from ess_market import read_activation
from ess_market._cli import main

ROUTE = re.compile(r"/api/explore/v2\.1/catalog/datasets/(ods045|ods126)/exports/csv")
WHERE = re.compile(r'datetime >= "(\S+Z)" and datetime < "(\S+Z)"')


def up(index):
    return index.hour * 60 + index.minute


class Portal(BaseHTTPRequestHandler):
    def do_GET(self):
        url, server = urlsplit(self.path), self.server
        if not (route := ROUTE.fullmatch(url.path)):
            return self.send_error(404)
        start, end = WHERE.fullmatch(parse_qs(url.query)["where"][0]).groups()
        server.requests.append((route[1], start, end))
        fault = server.faults.pop(0) if server.faults else None
        if isinstance(fault, int):
            self.send_response(fault)
            self.send_header("Retry-After", "7")
            return self.end_headers()
        index = pd.date_range(start, end, freq="min", inclusive="left")
        index = index[index.year >= 2019]
        name = "r2volume" if route[1] == "ods045" else "afrrvolume"
        columns = {"datetime": index.map(pd.Timestamp.isoformat), "resolutioncode": "PT1M"}
        columns |= {"sr": 0} if route[1] == "ods045" else {}
        frame = pd.DataFrame(columns | {f"{name}up": up(index), f"{name}down": 3})
        body = frame.to_csv(sep=";", index=False, lineterminator="\r\n").encode("utf-8-sig")
        body = {"page": b"<html>Maintenance</html>", "gzip": gzip.compress(body)}.get(fault, body)
        self.send_response(200)
        if fault == "gzip":
            self.send_header("Content-Encoding", "gzip")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: body.index(b"\n", 999) + 1] if fault == "cut" else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def portal(tmp_path, monkeypatch, capsys):
    server = HTTPServer(("127.0.0.1", 0), Portal)
    server.requests, server.faults, server.waits = [], [], []
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("ess_market._download.elia.time.sleep", server.waits.append)
    thread = threading.Thread(target=server.serve_forever, args=(0.01,))
    thread.start()

    def fetch(first, last, *flags):
        where = ["--url", f"http://127.0.0.1:{server.server_port}", "--cache", str(tmp_path / "c")]
        status = main(["fetch", "elia", "--from", first, "--to", last, "--json", *where, *flags])
        out, err = capsys.readouterr()
        return status, json.loads(out) if out else None, err

    server.fetch = fetch
    yield server
    server.shutdown()
    thread.join()
    server.server_close()


def check(paths, first, days):
    found = read_activation(paths)
    assert (found.index[0], len(found)) == (pd.Timestamp(first, tz="Europe/Brussels"), days * 1440)
    assert (found.up_mw == up(found.index)).all()


def test_a_range_across_the_change_of_data_set(portal, tmp_path):
    out = tmp_path / "all.csv.gz"
    status, result, err = portal.fetch("2024-05-21", "2024-05-22", "--out", str(out))
    assert status == 0 and "Elia Transmission Belgium" in err
    assert portal.requests == [
        ("ods045", "2024-05-20T22:00:00Z", "2024-05-21T22:00:00Z"),
        ("ods126", "2024-05-21T22:00:00Z", "2024-05-22T22:00:00Z"),
    ]
    check(result["files"], "2024-05-21", 2)
    check(out, "2024-05-21", 2)


def test_passing_faults_are_retried(portal):
    portal.faults += [429, "cut", "page", 503, "gzip"]
    status, result, _ = portal.fetch("2023-01-31", "2023-01-31")
    assert (status, portal.waits) == (0, [7, 2, 4, 8])
    check(result["files"], "2023-01-31", 1)


def test_a_failed_download_resumes_where_it_stopped(portal):
    portal.faults += [None, "cut", 500]
    status, _, err = portal.fetch("2023-01-31", "2023-02-01", "--retries", "1")
    assert status == 2 and "HTTP 500" in err and "continues" in err
    portal.requests.clear()
    status, result, _ = portal.fetch("2023-01-31", "2023-02-01")
    assert (status, result["cached"], result["downloaded"], len(portal.requests)) == (0, 1, 1, 1)
    check(result["files"], "2023-01-31", 2)


def test_days_fetched_before_they_settled_are_fetched_again(portal):
    (path,) = portal.fetch("2023-01-31", "2023-01-31")[1]["files"]
    assert portal.fetch("2023-01-31", "2023-01-31")[1]["cached"] == 1
    assert portal.fetch("2023-01-31", "2023-01-31", "--refresh")[1]["cached"] == 0
    noon = pd.Timestamp("2023-01-31 12:00Z").timestamp()
    os.utime(path, (noon, noon))
    assert portal.fetch("2023-01-31", "2023-01-31")[1]["cached"] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("2023-01-02", "2023-01-01"), "lies before"),
        (("2015-01-01", "2015-01-01"), "no rows"),
        (("2023-01-01", "2023-01-01", "--dataset", "ods999"), "HTTP 404"),
        (("2023-01-01", "2023-01-01", "--dataset", "../x"), "unknown data"),
    ],
)
def test_refusals(portal, arguments, message):
    status, result, err = portal.fetch(*arguments)
    assert (status, result, portal.waits) == (2, None, [])
    assert message in err
