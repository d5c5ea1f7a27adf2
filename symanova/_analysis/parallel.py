"""Run independent tasks here, on threads, or on the user's executor. Results come back in order."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import TypeVar, cast

R = TypeVar("R")
Workers = int | Executor | None
"""A number of threads, or anything with an executor's `submit`."""


def in_parallel(function: Callable[..., R], tasks: Sequence[tuple[object, ...]], workers: Workers) -> Iterator[R]:
    """`function(*task)` for each task. The user's own executor is left running."""
    if workers is None or workers == 1:
        for task in tasks:
            yield function(*task)
    elif hasattr(workers, "submit"):
        yield from _on_executor(function, tasks, cast(Executor, workers))
    else:
        with ThreadPoolExecutor(workers) as threads:
            yield from _on_executor(function, tasks, threads)


def _on_executor(function: Callable[..., R], tasks: Sequence[tuple[object, ...]], executor: Executor) -> Iterator[R]:
    futures = [executor.submit(function, *task) for task in tasks]
    try:
        for future in futures:
            yield future.result()
    finally:
        # After an error or an interrupt, no one will read the tasks that are still waiting.
        for future in futures:
            if not future.done():
                future.cancel()
