"""Imports take as long as a day's solve, and so does reading years of minutes: do both at once."""

from __future__ import annotations

import atexit
import gc
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import NoReturn, TypeVar

T = TypeVar("T")

_PR_SET_PDEATHSIG = 1


def while_solver_loads(read: Callable[[], T]) -> T:
    """The result of `read`, which must pickle. In a thread it would only take turns with imports.

    A program that calls the command as a function keeps its process as it is.
    """
    if "numpy" in sys.modules or threading.active_count() > 1:
        return read()
    # Its idle threads spin, and nothing is dense.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    atexit.register(gc.freeze)  # or the collector walks the whole model once more
    gc.disable()  # imports make many objects and no garbage
    try:
        found = _in_child(read) if sys.platform == "linux" else None
        if found is None:
            found = [read()]
            _import_solver()
    finally:
        gc.freeze()
        gc.enable()
    return found[0]


def _in_child(read: Callable[[], T]) -> list[T] | None:
    """The result as a list of one, or None if no child could start or answer."""
    source, sink = os.pipe()
    with open(source, "rb") as incoming:
        try:
            if not (child := os.fork()):
                incoming.close()
                _answer(read, sink)
        except OSError:
            return None
        finally:
            os.close(sink)
        try:
            _import_solver()
            found = pickle.load(incoming)
        except (EOFError, pickle.UnpicklingError):
            return None
        finally:
            with suppress(ProcessLookupError, ChildProcessError):  # where SIGCHLD is ignored
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
    if isinstance(found, Exception):
        raise found
    return list(found)


def _answer(read: Callable[[], object], sink: int) -> NoReturn:
    try:
        _die_with_parent()
        found: object
        try:
            found = [read()]
        except Exception as error:  # a pipe cannot be read again to show it
            from traceback import format_exc

            error.add_note(f"In the reading process:\n{format_exc()}")
            found = error
        sys.stderr.flush()
        with open(sink, "wb") as outgoing:
            pickle.dump(found, outgoing, pickle.HIGHEST_PROTOCOL)
    finally:
        os._exit(0)


def _die_with_parent() -> None:
    """Or a killed command would leave this process behind, perhaps waiting on a pipe."""
    with suppress(ImportError, OSError, AttributeError):
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))


def _import_solver() -> None:
    import_module("bilevel").solve  # noqa: B018
    import_module("ess_market._schedule.solve")
