"""The package's own files: written whole or not at all, never over an input, and versioned."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ess_market._errors import InputError

StrPath = str | os.PathLike[str]


@contextmanager
def atomic_path(path: StrPath) -> Iterator[Path]:
    """A temporary path with the same suffix, which replaces `path` if the block succeeds."""
    path = Path(path)
    temporary = path.parent / f".{os.urandom(6).hex()}.{path.name}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    except OSError as error:
        reason = error.strerror or str(error)
        if os.path.isdir(path):
            reason = "it is a folder; name a file"
        elif isinstance(error, FileExistsError | NotADirectoryError):
            reason = "a part of its path is a file, and not a folder"
        raise InputError(f"cannot write {path}: {reason}") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_atomic(path: StrPath, content: str | bytes) -> None:
    """Write text as UTF-8, or bytes, making the folder if need be."""
    with atomic_path(path) as temporary:
        # A file's name in a report need not be valid Unicode.
        data = content.encode("utf-8", "replace") if isinstance(content, str) else content
        temporary.write_bytes(data)


def refuse_overwrite(outputs: Iterable[StrPath], inputs: Iterable[StrPath]) -> None:
    existing = [path for path in inputs if os.path.exists(path)]
    for output in outputs:
        if os.path.exists(output) and any(os.path.samefile(output, path) for path in existing):
            raise InputError(f"{output} is an input and would be overwritten; write elsewhere")


def make_folder(path: StrPath) -> Path:
    """Make an output folder now, so that a bad one is refused before the work is done."""
    try:
        os.makedirs(path, exist_ok=True)
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot use {path} as the output folder: {reason}") from None
    if not os.access(path, os.W_OK | os.X_OK):
        raise InputError(f"cannot use {path} as the output folder: permission denied")
    return Path(path)


def read_small(path: StrPath, limit: int = 2**27) -> bytes:
    """The bytes of a case file or a saved schedule."""
    try:
        with open(path, "rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > limit:
        raise InputError(f"{path} is larger than the limit of {limit >> 20} MB for such a file")
    return content


def check_version(document: dict[str, Any], newest: int, what: str) -> None:
    version = document.get("version")
    if version is None:
        raise InputError(f"version is missing; a {what} starts with version = {newest}")
    if type(version) is not int or version < 1:
        raise InputError(f"version must be a whole number such as {newest}, not {version!r}")
    if version > newest:
        raise InputError(
            f"this {what} has version {version}, and this program reads up to version {newest}; "
            "upgrade ess-market"
        )


def user_cache() -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    fallback = os.path.expanduser("~/Library/Caches" if sys.platform == "darwin" else "~/.cache")
    return Path(base or fallback) / "ess-market"
