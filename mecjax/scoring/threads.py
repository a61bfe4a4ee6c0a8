"""Work on all cores."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from mecjax.defaults import cores

Result = TypeVar("Result")


def in_threads(
    work: Callable[[Any], Result], items: Iterable[Any], most: int = 16
) -> Iterator[Result]:
    """`map` in threads. An error or Ctrl-C cancels what has not begun."""
    items = list(items)
    if len(items) < 2:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(min(cores(), most))
    try:
        yield from pool.map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)
