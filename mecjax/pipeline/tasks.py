"""Work on the parts of a folder, here or on a cluster. A worker gets only paths and options."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, Protocol, TypeVar

from mecjax.notes import note, warn
from mecjax.tables.source import Source

Result = TypeVar("Result")


class PartTask(Protocol):
    """A task that is about one part."""

    @property
    def partition(self) -> Path: ...


Task = TypeVar("Task", bound=PartTask)


@dataclass
class Outcome(Generic[Result]):
    """A task's result or why it failed, and what it has to tell. A worker's log reaches nobody."""

    result: Result | None = None
    failure: str | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def listen_to(self, source: Source) -> None:
        """Keep what a table tells, in place of printing it."""
        source.tell = self.notes.append
        source.alarm = self.warnings.append

    def pass_on(self) -> None:
        """Tell the user what was kept."""
        for message in self.notes:
            note(message)
        for message in self.warnings:
            warn(message)


class Runner(Protocol):
    """Does the work for every task, and yields the outcomes in any order."""

    def __call__(
        self, work: Callable[[Task], Outcome[Result]], tasks: Sequence[Task]
    ) -> Iterator[Outcome[Result]]: ...


def run_here(
    work: Callable[[Task], Outcome[Result]], tasks: Sequence[Task]
) -> Iterator[Outcome[Result]]:
    """Do one task after another, in this process."""
    return map(work, tasks)


def failure_of(partition: Path, error: Exception) -> str:
    """Spell an error so that it names its part."""
    return str(error) if str(partition) in str(error) else f"{partition}: {error}"
