"""The bytes of a file: unpacked, within the size limit, and as UTF-8 if they are text."""

import codecs
import gzip
import io
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from ess_market import _limits as limits
from ess_market._errors import InputError

ZIP, PARQUET = b"PK\x03\x04", b"PAR1"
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


def read_content(name: str) -> tuple[bytes, str]:
    """The unpacked content of a file or a pipe, and its packing: "gzip", "zip" or ""."""
    packing = ""
    with _explained(name), open(name, "rb") as stream:
        if os.path.isfile(name):
            check_size(name, os.path.getsize(name), limits.MAX_BYTES, "a file")
            content = stream.read()
        else:
            content = stream.read(limits.MAX_DOCUMENT_BYTES + 1)
            check_size(name, len(content), limits.MAX_DOCUMENT_BYTES, "a pipe")
        if content.startswith(b"\x1f\x8b"):
            content, packing = _gunzip(name, content), "gzip"
        elif content.startswith(ZIP) and (member := _unzip(name, content)) is not None:
            content, packing = member, "zip"
    if not content or content.isspace():
        raise InputError(f"{name}: the file is empty; export it again")
    for magic, remedy in _FOREIGN.items():
        if content.startswith(magic):
            raise InputError(f"{name} is {remedy}")
    return content, packing


def check_size(name: str, size: float, limit: int, what: str, verb: str = "holds") -> None:
    if size > limit:
        raise InputError(
            f"{name} {verb} more than {limit / 2**20:,.0f} MiB, the limit for {what}: "
            "split it into several files, or drop the columns that are not needed"
        )


def _gunzip(name: str, packed: bytes) -> bytes:
    """A gzip does not state its size, so a huge one is known by its rate of unpacking."""
    raw, content = io.BytesIO(packed), io.BytesIO()
    with gzip.GzipFile(fileobj=raw) as stream:
        while block := stream.read(2**20):
            content.write(block)
            if (size := content.tell()) > limits.MAX_BYTES / 32:
                least = max(size, 0.75 * size * len(packed) / raw.tell())
                check_size(name, least, limits.MAX_BYTES, "a file", "unpacks to")
    return content.getvalue()


def _unzip(name: str, packed: bytes) -> bytes | None:
    """The archive's one file, or None if the archive is a workbook."""
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        members = archive.infolist()
        size = sum(member.file_size for member in members)
        names = [m.filename for m in members if not m.is_dir() and "__MACOSX" not in m.filename]
        if "xl/workbook.xml" in names:
            return None
        check_size(name, size, limits.MAX_BYTES, "a file", "unpacks to")
        if len(names) != 1:
            remedy = "save it as .xlsx or CSV" if "mimetype" in names else "unpack it"
            raise InputError(f"{name} is an archive of {len(names)} files: {remedy}")
        if any(member.flag_bits & 1 for member in members):
            raise InputError(f"{name} is password-protected: unpack it")
        return archive.read(names[0])


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile) as error:
        raise InputError(
            f"{name} is damaged or cut short ({error}): download or pack it again"
        ) from None
    except NotImplementedError as error:
        raise InputError(f"{name} cannot be unpacked ({error}): unpack it") from None
    except OSError as error:
        reason = "it is a folder" if os.path.isdir(name) else error.strerror or error
        raise InputError(f"cannot read {name}: {reason}") from None


def as_utf8(name: str, content: bytes, named: str | None) -> tuple[bytes, bool]:
    """The text with "\\n" for each line end, and whether its encoding had to be guessed."""
    guessed = False
    if content.startswith(codecs.BOM_UTF8):
        content = content.decode("utf-8-sig", "replace").encode()
    elif encoding := _encoding(content[:4096], named):
        try:
            content = content.decode(encoding).encode()
        except UnicodeError:
            raise InputError(
                f"{name} is not {encoding} text: name its encoding with --encoding"
            ) from None
    elif not content.isascii():
        try:
            content.decode()
        except UnicodeError:
            content, guessed = b"".join(map(_recoded, content.splitlines(True))), True
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.removesuffix(b"\x1a"), guessed


def _recoded(line: bytes) -> bytes:
    """UTF-8, else the Western Windows code page. A file that was added to may hold both."""
    try:
        return line.decode().encode()
    except UnicodeError:
        return line.decode("cp1252", "replace").encode()


def _encoding(start: bytes, named: str | None) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if named:
        return named
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > 0.4 * len(start) > 4 * start[1 - offset :: 2].count(0):
            return encoding
    return None
