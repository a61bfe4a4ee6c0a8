"""Work on all cores."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from mecjax.defaults import cores

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def in_threads(
    work: Callable[[_Item], _Result], items: Iterable[_Item], most: int = 16
) -> Iterator[_Result]:
    """Do as `map` does, in threads. An error or Ctrl-C cancels what has not begun."""
    items = list(items)
    if len(items) < 2:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(min(cores(), most))
    try:
        yield from pool.map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)


def for_each_in_threads(work: Callable[[_Item], None], items: Iterable[_Item]) -> None:
    """Do the work for each item, and wait for all of it."""
    for _ in in_threads(work, items):
        pass
