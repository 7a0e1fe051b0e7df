"""Run blocks of dates in this process, in local processes, or on a Dask cluster."""

import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from alpha_plugin.errors import InputError, missing_extra
from alpha_plugin.evaluation.factor_data import helper_pool
from alpha_plugin.settings import ScaleOptions
from alpha_plugin.settings.option import require_valid

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
# Seconds that a cluster may go without a worker, or its scheduler without answering.
_PATIENCE = 30.0
_LOST = (
    "The Dask scheduler no longer answers, or the client was closed or its work cancelled. "
    "Check the scheduler, connect again, and repeat the run."
)


@dataclass(frozen=True)
class Workers:
    jobs: int = 1
    client: Any = None  # a dask.distributed client

    def __post_init__(self) -> None:
        require_valid(ScaleOptions, jobs=self.jobs)
        if self.client is not None and self.jobs > 1:
            raise InputError("Give a number of jobs or a Dask scheduler, not both.")
        if self.client is not None and not hasattr(self.client, "nthreads"):
            raise InputError(f"client must be a dask.distributed Client, not {self.client!r}.")

    @property
    def count(self) -> int:
        return self.jobs if self.client is None else max(1, _count_threads(self.client))

    @property
    def is_serial(self) -> bool:
        return self.jobs == 1 and self.client is None

    def map(
        self, function: Callable[[_Task], _Result], tasks: Iterable[_Task]
    ) -> Iterator[_Result]:
        """Results in order. Only a few tasks run ahead, so results never pile up in memory."""
        if self.is_serial:
            yield from map(function, tasks)
            return
        pending: deque[Any] = deque()
        ahead = self.count + 1
        with _processes(self.jobs) if self.client is None else _cluster(self.client) as pool:
            for task in tasks:
                pending.append(pool.submit(function, task))
                if len(pending) > ahead:
                    yield pool.collect(pending.popleft())
            while pending:
                yield pool.collect(pending.popleft())


class _Pool(NamedTuple):
    submit: Callable[[Any, Any], Any]  # from a function and a task to a future
    collect: Callable[[Any], Any]  # from a future to its result


@contextmanager
def _processes(jobs: int) -> Iterator[_Pool]:
    executor = helper_pool(jobs)
    try:
        yield _Pool(executor.submit, lambda future: future.result())
    except BrokenExecutor as error:
        raise InputError(
            "A worker process died, or could not load a factor. Try fewer --jobs if memory is "
            f"short. It reported: {str(error).splitlines()[0]}"
        ) from error
    finally:
        executor.shutdown(kill_workers=True)


@contextmanager
def _cluster(client: Any) -> Iterator[_Pool]:
    """Dask's own futures: those of its executor never finish if a result is lost on the way."""
    held: set[Any] = set()

    def submit(function: Any, task: Any) -> Any:
        if client.status != "running":
            raise InputError(_LOST)
        with warnings.catch_warnings():
            # Data inside a task, unlike scattered data, outlives the death of a worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            future = client.submit(function, task, pure=False)
        held.add(future)
        return future

    def collect(future: Any) -> Any:
        result = _collect(client, future, held)
        held.remove(future)
        return result

    try:
        yield _Pool(submit, collect)
    finally:
        for future in held:
            future.release()  # unlike cancelling, this does not wait for the scheduler


def _collect(client: Any, future: Any, held: set[Any]) -> Any:
    from distributed.scheduler import KilledWorker, NoWorkerError

    try:
        fetched = _fetch(future)
        for _ in _watch(client, fetched):
            # A later block may have killed the worker that this one is waiting for.
            for other in held:
                failure = other.exception(_PATIENCE) if other.status == "error" else None
                if isinstance(failure, KilledWorker):
                    raise failure
        return fetched.result()
    except KilledWorker as error:
        raise InputError(
            "A Dask worker died each time that it ran one block of dates. If memory is short, give "
            "the workers more, or fewer threads each. Otherwise their logs may show a factor or "
            "plugin that crashes."
        ) from error
    except NoWorkerError as error:
        raise _no_workers() from error
    except (CancelledError, OSError) as error:
        if future.status == "error":
            raise  # the block's own
        raise InputError(_LOST) from error


def _fetch(future: Any) -> Future[Any]:
    """Wait in a thread, because a timeout on Dask's `result` would abandon a slow transfer."""
    fetched: Future[Any] = Future()

    def run() -> None:
        try:
            fetched.set_result(future.result())
        except BaseException as error:
            fetched.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return fetched


def _watch(client: Any, fetched: Future[Any]) -> Iterator[None]:
    """A step each second until the result is in, while there is a scheduler and a worker."""
    from dask import config
    from dask.utils import parse_timedelta

    setting = config.get("distributed.scheduler.no-workers-timeout", None)
    patience = parse_timedelta(setting) or _PATIENCE
    last_seen = time.monotonic()
    while not wait([fetched], timeout=1).done:
        yield
        if _count_threads(client):
            last_seen = time.monotonic()
        elif time.monotonic() - last_seen > patience:
            raise _no_workers()


def _count_threads(client: Any) -> int:
    if client.status != "running":
        raise InputError(_LOST)
    try:
        return int(sum(client.nthreads(callback_timeout=_PATIENCE).values()))
    except (CancelledError, OSError, RuntimeError) as error:
        raise InputError(_LOST) from error


def _no_workers() -> InputError:
    return InputError(
        "The Dask cluster has no workers, and none arrived in time. Start some, or see in their "
        "logs why they died. To wait longer, set Dask's distributed.scheduler.no-workers-timeout."
    )


@contextmanager
def connect(address: str | None) -> Iterator[Any]:
    """A client of the Dask scheduler at `address`, or None without one."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise missing_extra("dask", "a Dask scheduler") from error
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address!r}: {error}") from error
    with client:
        yield client
