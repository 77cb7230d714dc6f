"""The bytes of a file: unpacked, in an ASCII-compatible encoding, and within the size limit."""

import codecs
import gzip
import io
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import IO, cast

from ess_market import _limits as limits
from ess_market._errors import InputError

BLOCK = 2**19  # small enough for a block's arrays to stay in the processor's cache
_MARKS = (  # UTF-32's mark begins like UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook: save it as .xlsx or CSV",
    b"%PDF": "a PDF: export the data as CSV",
    b"BZh9": "packed with bzip2: unpack it, or pack it with gzip",
    b"\xfd7zXZ": "packed with xz: unpack it, or pack it with gzip",
    b"\x28\xb5\x2f\xfd": "packed with zstd: unpack it, or pack it with gzip",
    b"7z\xbc\xaf": "a 7-Zip archive: unpack it",
}


class Source:
    """A file that can be read more than once. `kind` is "text", "xlsx" or "parquet"."""

    def __init__(self, path: str | os.PathLike[str], encoding: str | None = None) -> None:
        self.name = os.fspath(path)
        self.packing = ""
        self._path = Path(path)
        self._piped: bytes | None = None
        self._member: str | None = None
        with self._explained():
            if not self._path.is_file():
                self._piped = self._read_pipe()
            self._size = self._path.stat().st_size if self._piped is None else len(self._piped)
            self._check_size(self._size)
            self._find_packing()
            start = self._start()
        if not start.strip() and len(start) < 4096:
            raise InputError(f"{self.name}: the file is empty; export it again")
        for magic, remedy in _FOREIGN.items():
            if start.startswith(magic):
                raise InputError(f"{self.name} is {remedy}")
        self.kind = {b"PK\x03\x04": "xlsx", b"PAR1": "parquet"}.get(start[:4], "text")
        self.encoding = _encoding(start, encoding)

    def blocks(self, size: int = BLOCK) -> Iterator[bytes]:
        """The content in pieces. Text comes as UTF-8, or in its own single-byte code page."""
        decoder = None
        if self.kind == "text" and self.encoding:
            decoder = codecs.getincrementaldecoder(self.encoding)()
        total = 0
        with self._explained(), self._unpacked() as (_, stream):
            while block := stream.read(size):
                first, total = not total, total + len(block)
                self._check_size(total)
                if decoder:
                    block = decoder.decode(block).encode()
                yield block.removeprefix(codecs.BOM_UTF8) if first else block

    def head(self, size: int) -> bytes:
        with closing(self.blocks(size)) as blocks:  # type: ignore[type-var]
            return next(blocks)

    def whole(self, what: str, limit: int | None = None) -> bytes:
        """All of the content, for a format that cannot be read in pieces."""
        limit = limit or limits.MAX_DOCUMENT_BYTES
        self._check_size(self._size, limit, what)
        content = io.BytesIO()
        for block in self.blocks():
            content.write(block)
            self._check_size(content.tell(), limit, what)
        return content.getvalue()

    def _read_pipe(self) -> bytes:
        with self._path.open("rb") as stream:
            content = stream.read(limits.MAX_DOCUMENT_BYTES + 1)
        self._check_size(len(content), limits.MAX_DOCUMENT_BYTES, "a pipe")
        return content

    def _raw(self) -> IO[bytes]:
        return self._path.open("rb") if self._piped is None else io.BytesIO(self._piped)

    def _find_packing(self) -> None:
        with self._raw() as raw:
            magic = raw.read(4)
            if magic[:2] == b"\x1f\x8b":
                self.packing = "gzip"
            elif magic == b"PK\x03\x04":
                with zipfile.ZipFile(raw) as archive:
                    self._find_member(archive.infolist())

    def _find_member(self, members: list[zipfile.ZipInfo]) -> None:
        self._check_size(sum(member.file_size for member in members))
        names = [m.filename for m in members if not m.is_dir() and "__MACOSX" not in m.filename]
        if "xl/workbook.xml" in names:
            return
        if len(names) != 1:
            remedy = "save it as .xlsx or CSV" if "mimetype" in names else "unpack it"
            raise InputError(f"{self.name} is an archive of {len(names)} files: {remedy}")
        if any(member.flag_bits & 1 for member in members):
            raise InputError(f"{self.name} is password-protected: unpack it")
        self.packing, self._member = "zip", names[0]

    @contextmanager
    def _unpacked(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        with ExitStack() as stack:
            raw = stream = stack.enter_context(self._raw())
            if self.packing == "gzip":
                stream = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=raw)))
            elif self._member:
                archive = stack.enter_context(zipfile.ZipFile(raw))
                stream = stack.enter_context(archive.open(self._member))
            yield raw, stream

    def _start(self) -> bytes:
        with self._unpacked() as (raw, stream):
            start = stream.read(BLOCK)
            if self.packing == "gzip":
                self._check_gzip(raw, stream, len(start))
        return start[:4096]

    def _check_gzip(self, raw: IO[bytes], stream: IO[bytes], total: int) -> None:
        """A gzip states its size only modulo 4 GiB, so that is read beside its rate of unpacking.

        Where neither settles it, counting the bytes is still much faster than parsing them.
        """
        if total * self._size / raw.tell() < limits.MAX_BYTES / 4:
            return
        with self._raw() as end:
            end.seek(-4, os.SEEK_END)
            stated = int.from_bytes(end.read(4), "little")
        while block := stream.read(BLOCK):
            total += len(block)
            self._check_size(total)
            if total > limits.MAX_BYTES / 32:
                projected = total * self._size // raw.tell()
                self._check_size(max(projected * 3 // 4, min(projected * 2, stated)))

    def _check_size(self, size: int, limit: int | None = None, what: str = "a file") -> None:
        limit = limit or limits.MAX_BYTES
        if size > limit:
            verb = "unpacks to" if self.packing else "holds"
            raise InputError(
                f"{self.name} {verb} more than {limit / 2**20:,.0f} MiB, the limit for {what}: "
                "split it into several files, or drop the columns that are not needed"
            )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile) as error:
            raise InputError(
                f"{self.name} is damaged or cut short ({error}): download or pack it again"
            ) from None
        except NotImplementedError as error:
            raise InputError(f"{self.name} cannot be unpacked ({error}): unpack it") from None
        except UnicodeError:
            raise InputError(
                f"{self.name} is not {self.encoding} text: name its encoding with --encoding"
            ) from None
        except OSError as error:
            reason = "it is a folder" if self._path.is_dir() else error.strerror or error
            raise InputError(f"cannot read {self.name}: {reason}") from None


def _encoding(start: bytes, named: str | None) -> str | None:
    """The encoding to convert from, or None where the bytes can be used as they are."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if start.startswith(codecs.BOM_UTF8):
        return None
    if named:
        return named
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > 0.4 * len(start) > 4 * start[1 - offset :: 2].count(0):
            return encoding
    return None


def decode(text: bytes) -> str:
    """UTF-8, else the Western Windows code page."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")
