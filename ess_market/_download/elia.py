"""Downloads from Elia Open Data (Opendatasoft Explore API 2.1), a month at a time."""

import datetime as dt
import email.utils
import gzip
import http.client
import logging
import re
import time
import urllib.error
import urllib.parse
import urllib.request
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ess_market import _limits as limits
from ess_market._errors import InputError
from ess_market._files import atomic_path, make_folder, write_atomic
from ess_market._zones import clock_time, zone

log = logging.getLogger(__name__)

ADDRESS = "https://opendata.elia.be"
CREDIT = "Data: Elia Transmission Belgium SA, under the Elia Open Data Licence"
ZONE = "Europe/Brussels"
SETS = {"load": "ods001", "wind": "ods031"}
SUCCESSION = dt.date(2024, 5, 22)  # ods126 follows ods045
SETTLED_DAYS = 3  # a month that ended less long ago may still be filled in
LONGEST_WAIT = 300.0
_PASSING = (408, 425, 429, 500, 502, 503, 504)


@dataclass(frozen=True)
class Piece:
    """The days from `start` up to, but without, `end`."""

    dataset: str
    start: dt.date
    end: dt.date

    @property
    def name(self) -> str:
        return f"{self.dataset}_{self.start}_{self.end - dt.timedelta(1)}"

    def bounds(self) -> tuple[dt.datetime, dt.datetime]:
        start, end = (clock_time(date, ZONE) for date in (self.start, self.end))
        return dt.datetime.fromtimestamp(start, dt.UTC), dt.datetime.fromtimestamp(end, dt.UTC)


def pieces(data: str, first: dt.date, last: dt.date) -> list[Piece]:
    """`data` is activation, load, wind or a set's id. The dates are Belgian, both included."""
    if data not in ("activation", *SETS) and not re.fullmatch(r"ods\d{3}", data):
        raise InputError(f"unknown data {data!r}: use activation, load, wind or an id like ods128")
    if last < first:
        raise InputError(f"--to {last} lies before --from {first}")
    today = dt.datetime.now(zone(ZONE)).date()
    if first.year < 2000 or last.year > today.year + 1:
        raise InputError(f"Elia has no data for all of {first} to {last}: check the years")
    found, start = [], first
    while start <= last:
        end = min((start.replace(day=28) + dt.timedelta(4)).replace(day=1), last + dt.timedelta(1))
        dataset = SETS.get(data, data)
        if data == "activation":
            dataset = "ods045" if start < SUCCESSION else "ods126"
            end = SUCCESSION if start < SUCCESSION < end else end
        found.append(Piece(dataset, start, end))
        start = end
    return found


@dataclass(frozen=True)
class Client:
    cache: Path
    address: str = ADDRESS
    retries: int = 5
    pause: float = 1.0  # before the first retry; it doubles each time
    timeout: float = 120.0

    def __post_init__(self) -> None:
        if not re.fullmatch(r"https?://[\w.:\[\]-]+(/[\w./~%-]*)?", self.address, re.A):
            raise InputError(f"--url {self.address}: give an address like {ADDRESS}")

    def fetch(self, piece: Piece, refresh: bool = False) -> tuple[Path | None, bool]:
        """The piece's file, or None if it has no rows, and whether it came from the cache."""
        folder = self.cache
        if self.address.rstrip("/") != ADDRESS:  # another server's data is kept apart
            folder /= re.sub(r"\W+", "_", self.address.partition("//")[2].rstrip("/"))
        path = folder / f"{piece.name}.csv.gz"
        if path.exists() and not refresh:
            settled = piece.bounds()[1] + dt.timedelta(SETTLED_DAYS)
            if path.stat().st_mtime > settled.timestamp():
                return path, True
        make_folder(folder)
        content = self._download(piece)
        if not content.strip().count(b"\n"):
            return None, False
        write_atomic(path, gzip.compress(content, 6))
        return path, False

    def _download(self, piece: Piece) -> bytes:
        start, end = (f"{moment:%Y-%m-%dT%H:%M:%SZ}" for moment in piece.bounds())
        query = {
            "where": f'datetime >= "{start}" and datetime < "{end}"',
            "order_by": "datetime",
            "timezone": "UTC",
            "use_labels": "false",
            "delimiter": ";",
        }
        url = (
            f"{self.address.rstrip('/').removesuffix('/api/explore/v2.1')}/api/explore/v2.1"
            f"/catalog/datasets/{piece.dataset}/exports/csv?{urllib.parse.urlencode(query)}"
        )
        for attempt in range(self.retries + 1):
            wait = self.pause * 2**attempt
            try:
                return self._get(url)
            except urllib.error.HTTPError as error:
                with error:
                    cause = f"HTTP {error.code} {error.reason}"
                    if error.code not in _PASSING:
                        raise InputError(
                            f"{self.address} refuses {piece.name} with {cause}: check the data "
                            "set's id and --url"
                        ) from None
                    wait = max(wait, _retry_after(error.headers.get("Retry-After")))
            except (OSError, EOFError, zlib.error, http.client.HTTPException) as error:
                cause = str(getattr(error, "reason", error)) or type(error).__name__
            if attempt < self.retries:
                log.warning("%s: %s; trying again in %g s", piece.name, cause, wait)
                time.sleep(min(wait, LONGEST_WAIT))
        raise InputError(
            f"cannot download {piece.name} from {self.address} ({cause}) in "
            f"{self.retries + 1} attempt(s); the same command continues from there"
        )

    def _get(self, url: str) -> bytes:
        headers = {"Accept-Encoding": "gzip", "User-Agent": "ess-market"}
        with urllib.request.urlopen(
            urllib.request.Request(url, headers=headers), timeout=self.timeout
        ) as response:
            packed = response.headers.get("Content-Encoding") == "gzip"
            stream = gzip.GzipFile(fileobj=response) if packed else response
            content = bytearray()
            while block := stream.read(2**20):
                content += block
                if len(content) > limits.MAX_DOCUMENT_BYTES:
                    raise InputError(
                        f"{self.address} sends more than a month can hold: check --url"
                    )
            framed = packed or response.chunked or response.length is not None
            if response.length or not (framed or content.endswith(b"\n")):
                raise OSError("the download was cut short")
        if not re.match(rb"(?i)[^\n<{]*\bdatetime\b", content):
            raise OSError("the answer is not a table with a datetime column")
        return bytes(content)


def _retry_after(header: str | None) -> float:
    try:
        if header is None or header.strip().isdigit():
            return float(header or 0)
        return email.utils.parsedate_to_datetime(header).timestamp() - time.time()
    except ValueError:
        return 0.0


def _lines(path: Path) -> Iterator[bytes]:
    try:
        with gzip.open(path) as stream:
            yield from (line.rstrip(b"\r\n") for line in stream)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is damaged ({error}): fetch it again with --refresh") from None


def combine(files: list[Path], target: Path) -> None:
    """Writes the pieces as one table. A renamed aFRR column goes under its new name."""

    def names(path: Path) -> list[bytes]:
        header = next(_lines(path), b"").removeprefix(b"\xef\xbb\xbf")
        return header.replace(b"r2volume", b"afrrvolume").split(b";")

    headers = [names(path) for path in files]
    columns = list(dict.fromkeys(name for header in headers for name in header))
    with atomic_path(target) as temporary:
        packed = target.suffix.lower() == ".gz"
        with gzip.open(temporary, "wb", 6) if packed else open(temporary, "wb") as out:
            out.write(b";".join(columns) + b"\n")
            for path, header in zip(files, headers, strict=True):
                rows = [line for line in _lines(path) if line][1:]
                if header != columns:
                    cells = (dict(zip(header, row.split(b";"), strict=False)) for row in rows)
                    rows = [b";".join(row.get(name, b"") for name in columns) for row in cells]
                out.write(b"\n".join(rows) + b"\n")
