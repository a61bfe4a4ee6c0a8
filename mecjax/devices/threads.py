"""Work on all cores."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import TypeVar

from mecjax.defaults import cores

MOST_THREADS = 16

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def in_threads(
    work: Callable[[_Item], _Result], items: Iterable[_Item], most: int = MOST_THREADS
) -> Iterator[_Result]:
    """Yield `work(item)` for each item in order, from at most that many threads.

    The threads run only a little ahead, so results never pile up behind a slow reader. An error or
    Ctrl-C cancels what has not begun, and waits for the rest.
    """
    items = iter(items)
    first_two = list(islice(items, 2))
    if len(first_two) < 2:
        yield from map(work, first_two)
        return

    threads = min(cores(), most)
    pool = ThreadPoolExecutor(threads)
    handed_out: deque[Future[_Result]] = deque()
    try:
        for item in chain(first_two, items):
            handed_out.append(pool.submit(work, item))
            if len(handed_out) >= 2 * threads:
                yield handed_out.popleft().result()
        while handed_out:
            yield handed_out.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def for_each_in_threads(work: Callable[[_Item], None], items: Iterable[_Item]) -> None:
    """Do the work for each item, and wait for all of it."""
    for _ in in_threads(work, items):
        pass


def ahead(items: Iterable[_Item]) -> Iterator[_Item]:
    """Yield the same items, each made in a second thread while the one before it is used."""
    iterator = iter(items)
    with ThreadPoolExecutor(1) as pool:
        pending = pool.submit(next, iterator, None)
        while (item := pending.result()) is not None:
            pending = pool.submit(next, iterator, None)
            yield item
