"""Run independent tasks here, on threads, or on the user's executor. Results come back in order."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, TypeVar

from symanova._options import whole

R = TypeVar("R")
Workers = int | Executor | None


def in_parallel(function: Callable[..., R], tasks: Sequence[tuple[object, ...]], workers: Any) -> Iterator[R]:
    if workers is None or (not hasattr(workers, "submit") and whole("workers", workers, 1, 1024) == 1):
        yield from (function(*task) for task in tasks)
        return
    with ExitStack() as stack:
        executor = workers if hasattr(workers, "submit") else stack.enter_context(ThreadPoolExecutor(workers))
        futures = [executor.submit(function, *task) for task in tasks]
        try:
            for future in futures:
                yield future.result()
        finally:
            for future in futures:
                if not future.done():
                    future.cancel()
