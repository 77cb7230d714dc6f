"""Independent work on local processes or on a Dask cluster, behind one small interface."""

import logging
import multiprocessing
import os
import signal
import threading
import warnings
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import suppress
from itertools import chain
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any, Self, TypeVar
from weakref import WeakSet

from loky import ProcessPoolExecutor, cpu_count

from ess_market._errors import InputError, NoSchedule

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)

K = TypeVar("K", bound=Hashable)
T = TypeVar("T")

ATTEMPTS = 3  # a task that was running at this many deaths is taken to cause them
CONNECT_SECONDS = 10
_ONE_AT_A_TIME = threading.Lock()  # a Dask worker may have threads, and Pyomo is not safe in them


class Executor:
    """Runs tasks on `workers` local processes (default: one per core), or on a Dask cluster.

    One worker means this process. Processes start at the first task, and never import the
    user's script, so that needs no `__main__` guard. A task whose worker dies is run again.
    """

    def __init__(self, workers: int | None = None, scheduler: str | None = None) -> None:
        if workers is not None and workers < 1:
            raise InputError(f"workers is {workers}: use 1 or more")
        self._client = None if scheduler is None else _connect(scheduler)
        self._pool: ProcessPoolExecutor | None = None
        # Nothing is ever sent: a worker sees this pipe close when this process ends in any way.
        self._lifeline = multiprocessing.Pipe(duplex=False)
        self._futures: WeakSet[Future[Any]] = WeakSet()
        if self._client is not None:
            if not (count := len(self._client.nthreads())):
                warnings.warn(f"{scheduler} has no workers yet; waiting for one", stacklevel=2)
            self.workers = max(1, count)
        else:
            self.workers = workers or _cores()

    @property
    def inline(self) -> bool:
        """Whether tasks run in this process, one after another."""
        return self._client is None and self.workers == 1

    @property
    def remote(self) -> bool:
        return self._client is not None

    def run(
        self, function: Callable[..., T], tasks: Mapping[K, tuple[object, ...]]
    ) -> Iterator[tuple[K, T]]:
        """Yield `(key, function(*tasks[key]))` as tasks finish. They start in the given order."""
        if self._client is not None:
            return self._run_on_cluster(function, tasks)
        if self.inline:
            return ((key, function(*arguments)) for key, arguments in tasks.items())
        return self._run_on_processes(function, tasks)

    def _run_on_processes(
        self, function: Callable[..., T], tasks: Mapping[K, tuple[object, ...]]
    ) -> Iterator[tuple[K, T]]:
        waiting = deque(tasks)
        running: dict[Future[T], K] = {}
        deaths = dict.fromkeys(tasks, 0)
        while waiting or running:
            try:
                # No more than run at once, so that a death is held against its suspects only.
                while waiting and len(running) < self.workers:
                    future = self._processes().submit(function, *tasks[waiting[0]])
                    self._futures.add(future)
                    running[future] = waiting.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    value = future.result()
                    yield running.pop(future), value
            except BrokenExecutor:
                log.warning("a worker process died; its work is started again")
                self._stop_processes()
                for key in running.values():
                    deaths[key] += 1
                    if deaths[key] == ATTEMPTS:
                        raise _keeps_dying(key) from None
                waiting = deque(chain(running.values(), waiting))
                running = {}

    def _run_on_cluster(
        self, function: Callable[..., T], tasks: Mapping[K, tuple[object, ...]]
    ) -> Iterator[tuple[K, T]]:
        from distributed import KilledWorker, as_completed

        assert self._client is not None
        try:
            # A closure keeps Dask from searching the arguments for tasks and collections.
            keys = {
                self._client.submit(_bind(function, arguments), pure=False, priority=-rank): key
                for rank, (key, arguments) in enumerate(tasks.items())
            }
            for future in as_completed(list(keys), loop=self._client.loop):
                key = keys.pop(future)
                yield key, future.result()
        except KilledWorker:
            raise _keeps_dying(key) from None
        except ModuleNotFoundError as error:
            raise InputError(
                f"a Dask worker lacks {error.name}: install this package on every worker"
            ) from None
        except Exception as error:
            # A closed client raises a different type in each version of Dask.
            lost = isinstance(error, CancelledError | ConnectionError)
            if not lost and self._client.status == "running":
                raise
            raise NoSchedule("the Dask scheduler is gone; the same command resumes") from error

    def _processes(self) -> ProcessPoolExecutor:
        if self._pool is None:
            threads = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
            self._pool = ProcessPoolExecutor(
                self.workers,
                initializer=_follow,
                initargs=(self._lifeline[0],),
                env=dict.fromkeys(threads, "1"),
            )
        return self._pool

    def _stop_processes(self) -> None:
        if self._pool is not None:
            busy = any(not future.done() for future in self._futures)
            self._pool.shutdown(wait=True, kill_workers=busy)
            self._pool = None

    def close(self) -> None:
        """Stop the local processes, or leave the cluster. Unfinished tasks are dropped."""
        self._stop_processes()
        for end in self._lifeline:
            end.close()
        if self._client is not None:
            self._client.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _bind(function: Callable[..., T], arguments: tuple[object, ...]) -> Callable[[], T]:
    def task() -> T:
        return _alone(function, arguments)

    return task


def _alone(function: Callable[..., T], arguments: tuple[object, ...]) -> T:
    with _ONE_AT_A_TIME:
        return function(*arguments)


def _keeps_dying(key: Hashable) -> NoSchedule:
    return NoSchedule(
        f"workers keep dying on task {key}; if memory is short, use fewer (--workers)"
    )


def _cores() -> int:
    return int(cpu_count())  # respects affinity and container limits


def _connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs the extra 'dask': pip install distributed") from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}): start one with `dask scheduler`, "
            "and give its address as tcp://HOST:PORT"
        ) from None


def _follow(lifeline: Connection) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name != "nt":
        # Pyomo makes a lock on import. Under any other start method it gets a name, and is
        # reported as leaked when the worker is stopped. Workers start no processes themselves.
        multiprocessing.set_start_method("fork", force=True)

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
