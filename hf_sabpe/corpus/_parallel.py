"""Running jobs on several threads, with the results and the first error that one thread would give."""

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import TypeVar

T = TypeVar("T")
# Some of a job's items, and then the rest of that job or its error.
_Stretch = tuple[list[T], Iterator[T] | Exception | None]


def in_order(jobs: Iterable[Iterator[T]], threads: int, ahead: int) -> Generator[T, None, None]:
    """Yield what `chain(*jobs)` would. Up to `threads` jobs run at once, each by at most `ahead` items.

    `jobs` itself is advanced by the caller's thread, as a user's generator may need. No thread ever waits for
    the caller, so a pass that is abandoned leaves none behind.
    """
    if threads == 1:
        yield from chain.from_iterable(jobs)
        return
    pool, waiting = ThreadPoolExecutor(threads, "sabpe-read"), _error_last(jobs)
    running: deque[Future[_Stretch[T]]] = deque()

    def start(job: Iterator[T]) -> Future[_Stretch[T]]:
        try:
            return pool.submit(_advance, job, ahead)
        except RuntimeError as error:  # There is no room for the thread's stack.
            raise MemoryError(str(error)) from error

    try:
        running.extend(map(start, islice(waiting, threads)))
        while running:
            items, rest = running.popleft().result()
            if isinstance(rest, Iterator):
                running.appendleft(start(rest))
            elif rest is None:
                running.extend(map(start, islice(waiting, 1)))
            yield from items
            if isinstance(rest, Exception):
                raise rest
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _advance(job: Iterator[T], most: int) -> _Stretch[T]:
    items: list[T] = []
    try:
        items.extend(islice(job, most))
    except Exception as error:
        return items, error
    return items, job if len(items) == most else None


def _error_last(jobs: Iterable[Iterator[T]]) -> Iterator[Iterator[T]]:
    """Make an error in listing the jobs wait for the jobs before it."""

    def failing(error: Exception) -> Iterator[T]:
        yield from ()
        raise error

    try:
        yield from jobs
    except Exception as error:
        yield failing(error)
