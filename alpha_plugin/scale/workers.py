"""Where blocks run. Local processes and Dask both offer the standard executor interface."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from alpha_plugin.errors import InputError, missing_extra, require_count

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Workers:
    jobs: int = 1
    client: Any = None  # a dask.distributed client

    def __post_init__(self) -> None:
        require_count("jobs", self.jobs, 1)
        if self.client is not None and self.jobs > 1:
            raise InputError("Give a number of jobs or a Dask scheduler, not both.")
        if self.client is not None and not hasattr(self.client, "get_executor"):
            raise InputError(f"client must be a dask.distributed Client, not {self.client!r}.")

    @property
    def count(self) -> int:
        return self.jobs if self.client is None else max(1, sum(self.client.nthreads().values()))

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
        pending: deque[Future[_Result]] = deque()
        ahead = self.count + 1
        with self._executor() as executor:
            for task in tasks:
                with warnings.catch_warnings():
                    # Data inside a task, unlike scattered data, outlives the death of a worker.
                    warnings.filterwarnings("ignore", "Sending large graph")
                    pending.append(executor.submit(function, task))
                if len(pending) > ahead:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()

    @contextmanager
    def _executor(self) -> Iterator[Any]:
        if self.client is not None:
            executor = self.client.get_executor(pure=False)
            try:
                yield executor
            finally:
                executor.shutdown(wait=False)
            return
        # Unlike the standard pool, loky ships functions defined in a notebook.
        from loky import ProcessPoolExecutor

        executor = ProcessPoolExecutor(self.jobs, env=_ONE_THREAD)
        try:
            yield executor
        except BrokenExecutor as error:
            raise InputError(
                "A worker process died, or could not load a factor. Try fewer --jobs if memory is "
                f"short. It reported: {str(error).splitlines()[0]}"
            ) from error
        finally:
            executor.shutdown(kill_workers=True)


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
