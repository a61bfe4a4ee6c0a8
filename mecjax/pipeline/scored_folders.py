"""A folder of histograms into a folder of results, one task per partition."""

import hashlib
import json
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from mecjax.histograms.bins import Bins, guess_bins
from mecjax.histograms.families import numbered_alike
from mecjax.notes import counted, note
from mecjax.pipeline.cluster import Outcome, Runner, failure_of
from mecjax.pipeline.stream import Job, scored_frames
from mecjax.scoring.on_scales import with_intervals
from mecjax.scratch import UNFINISHED, clear_leftovers
from mecjax.tables.folders import is_parquet, partitions
from mecjax.tables.names import listing
from mecjax.tables.numbers import settle_numbers
from mecjax.tables.parquet import open_parquet, read_metadata
from mecjax.tables.read import open_one_file
from mecjax.tables.source import Batch, ReadOptions, Source
from mecjax.tables.write import real_path, write_table

# What a scored partition remembers of how it was made, so that a rerun can trust it.
#
# The record is JSON in the Parquet file's own metadata, so it appears together with the rows.

# Version 1 has plain percentile intervals, and lacks `decimal`, `radius` and `ragged`.
# Version 2 has bootstrap intervals for few people too, and lacks the other settings below.
# Version 3 lacks the bootstrap's `resampling`.
# Version 4 lacks `shrink`.
# Version 5 shrinks by a single fit, which depends on the direction of the scale.
FORMAT_VERSION = 6

Settings = dict[str, object]

_KEY = "mecjax"
_UNRECORDED: Settings = {
    "ragged": False,
    "radius": 0,
    "prior": 0,
    "shrink": False,
    "pool": None,
    "min_n": 0,
    "reading": {},
}
_REMEDY = "Write to another folder, or delete that file."


def settings(partition: Path, job: Job, options: ReadOptions) -> Settings:
    """Return all that decides the result. The device does not, beyond rounding."""
    reading = {key: value for key, value in asdict(options).items() if value is not None}
    reading.pop("decimal", None)
    return {
        "columns": job.bins.columns,
        "positions": job.bins.positions.tolist(),
        "measures": list(job.scorer.measures),
        "alpha": job.scorer.alpha,
        "beta": job.scorer.beta,
        "precision": job.scorer.precision,
        "bootstrap": job.bootstrap and asdict(job.bootstrap),
        "keep_bins": job.keep_bins,
        "decimal": options.decimal,
        "radius": job.scorer.radius,
        "ragged": job.bins.ragged,
        "prior": job.ranking.prior,
        "shrink": job.ranking.shrink,
        "pool": job.prior and job.prior.record(),
        "min_n": job.ranking.min_n,
        "reading": {} if is_parquet(partition) else reading,
    }


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def metadata(partition: Path, job: Job, options: ReadOptions) -> dict[str, str]:
    """Return the record for scoring this partition."""
    record = {
        "format_version": FORMAT_VERSION,
        "input_sha256": _digest(partition),
        "settings": settings(partition, job, options),
    }
    return {_KEY: json.dumps(record)}


def outdated(
    partition: Path, result: Path, job: Job, options: ReadOptions, decimal: str | None
) -> str | None:
    """Say what a finished result holds that must be scored again, if anything.

    Refuse a result that this job would not make from this partition. `decimal` is the mark that
    the partition is read with, whether the `options` name it or not.
    """
    version, digest, before = _read_record(result)
    _check_the_input(partition, result, digest)
    now = settings(partition, job, replace(options, decimal=decimal))
    has_text = _has_counts_as_text(partition, job)

    # A difference that is a reason to score again is no reason to refuse, so it is evened out.
    reasons = []
    has_another_mark = decimal is not None and decimal != (before.get("decimal") or ".")
    if version > 1 and has_text and has_another_mark and options.decimal is None:
        reasons.append("numbers read with another decimal mark")
    if version == 1 or not has_text or not has_another_mark or options.decimal is None:
        before["decimal"] = decimal
    if _had_mixed_units_at_their_numbers(before, now, job):
        before["positions"] = now["positions"]
        reasons.append("bins at numbers that are in different units")
    if job.bootstrap and _has_other_intervals(result, job):
        reasons.append("intervals for other measures")
    if version < 3 and job.bootstrap:
        reasons.append("the old intervals")
    if version < 3 and job.scorer.radius:
        reasons.append("scores with a radius that may be inexact")
    if version < 6 and job.ranking.shrink:
        reasons.append("scores that were shrunk by a less steady prior")
    if version == 1 and _had_its_bins_in_a_row(before, now, job):
        before["positions"] = now["positions"]
        reasons.append("bins that are not at their numbers")
    if version == 1 and has_text and decimal:
        reasons.append("numbers read with an unknown decimal mark")
    has_the_same_kind_of_prior = all(before[key] == now[key] for key in ("prior", "shrink"))
    if has_the_same_kind_of_prior and before["pool"] != now["pool"]:
        before["pool"] = now["pool"]
        reasons.append("the prior of a folder that has changed since")

    for key, value in now.items():
        if before.get(key) != value:
            raise ValueError(
                f"{result} was scored with other parameters: {key} {before.get(key)}, not {value}. "
                "Use the same ones, or write to another folder."
            )
    return reasons[0] if reasons else None


def _read_record(result: Path) -> tuple[int, str, Settings]:
    try:
        record = json.loads(read_metadata(result)[_KEY])
        version = record["format_version"]
        if version not in range(1, FORMAT_VERSION + 1):
            raise ValueError(
                f"{result} has format version {version}. Upgrade mecjax to go on with it."
            )
        before = _UNRECORDED | record["settings"]
        if before.get("bootstrap"):
            before["bootstrap"] = {"resampling": "multinomial"} | before["bootstrap"]
        return version, record["input_sha256"], before
    except (KeyError, TypeError, json.JSONDecodeError):
        raise ValueError(f"{result} was not written by this command. {_REMEDY}") from None


def _check_the_input(partition: Path, result: Path, digest: str) -> None:
    if not partition.exists():
        raise ValueError(
            f"the input has changed: {result} came from {partition}, which is gone. {_REMEDY}"
        )
    if _digest(partition) != digest:
        raise ValueError(
            f"the input has changed: {partition} is not what {result} came from. {_REMEDY}"
        )


def _has_counts_as_text(partition: Path, job: Job) -> bool:
    if not is_parquet(partition):
        return True
    return not open_parquet(partition, str(partition)).numeric.issuperset(job.bins.columns)


def _had_its_bins_in_a_row(before: Settings, now: Settings, job: Job) -> bool:
    """Say whether version 1 put named bins at 1 to K, though their headers have other numbers."""
    in_a_row = before.get("positions") == list(range(1, len(job.bins.columns) + 1))
    return in_a_row and job.bins.given == "columns" and before["positions"] != now["positions"]


def _had_mixed_units_at_their_numbers(before: Settings, now: Settings, job: Job) -> bool:
    """Say whether named bins such as "2 hours" and "1 day" lay at 2 and at 1."""
    if job.bins.given != "columns" or before.get("positions") == now["positions"]:
        return False
    members = numbered_alike({name: name for name in job.bins.columns}) or []
    return before.get("positions") == [member.number for member in members]


def _has_other_intervals(result: Path, job: Job) -> bool:
    """Say so by the columns. The same three measures get fewer intervals if they are not named."""
    columns = open_parquet(result, str(result)).columns
    wanted = with_intervals(job.scorer)
    _, *later = job.scorer.measures
    return any((f"{name}_low" in columns) != (name in wanted) for name in later)


# A folder of histograms into a folder of results, one task per partition.

_MOST_FAILURES_SHOWN = 20


class Task(NamedTuple):
    """A partition to score, where its result goes, and the decimal mark that was found for it."""

    partition: Path
    result: Path
    job: Job
    options: ReadOptions
    decimal: str | None = None


def check_partition(task: Task) -> Outcome[tuple[Path, str]]:
    """Find out whether an earlier run's result may stay. If not, give its path and the reason."""
    try:
        why = outdated(task.partition, task.result, task.job, task.options, task.decimal)
    except (ValueError, OSError) as error:
        return Outcome(failure=str(error))
    return Outcome((task.result, why) if why else None)


def score_partition(task: Task) -> Outcome[None]:
    """Score one partition by the same code as a single file."""
    outcome: Outcome[None] = Outcome()
    try:
        options = replace(task.options, decimal=task.decimal)
        record = metadata(task.partition, task.job, options)
        source = open_one_file(task.partition, str(task.partition), options)
        if not source.columns:  # as in a Parquet file for no rows
            return outcome
        outcome.listen_to(source)
        bins = task.job.bins
        columns = [source.find(name, "columns") for name in bins.columns]
        source.short_rows = bins.ragged and source.columns[-len(columns) :] == columns
        job = replace(task.job, bins=bins._replace(columns=columns))
        if job.scorer.uses_jax(0, len(bins.positions)):
            from mecjax.devices.mesh import engine_note

            outcome.notes.append(engine_note(job.scorer.engine.mesh()))
        task.result.parent.mkdir(parents=True, exist_ok=True)
        write_table(scored_frames(source, job), task.result, record)
    except (ValueError, OSError) as error:
        return Outcome(failure=failure_of(task.partition, error))
    return outcome


def settle_folder(folder: Source, bins: Bins) -> None:
    """Refuse parts whose bins differ, and find the decimal mark of each."""
    if bins.guessed:
        _check_guessed_bins(folder, bins)

    def written() -> Iterator[Batch]:
        for part in folder.parts:
            has_the_bins = set(part.columns).issuperset(bins.columns)
            if has_the_bins and not part.numeric.issuperset(bins.columns):
                with suppress(ValueError):  # its own task will report the damage
                    yield from (own._replace(file=part.name) for own in part.batches(bins.columns))

    if not bins.listed:
        settle_numbers(folder, written(), bins.columns)


def _check_guessed_bins(folder: Source, bins: Bins) -> None:
    """Guess the bins of one part for each other set of columns, and compare."""
    first_part = folder.parts[0]
    part_by_columns = {tuple(part.columns): part for part in reversed(folder.parts)}
    del part_by_columns[tuple(first_part.columns)]
    for part in part_by_columns.values():
        own_bins, _ = guess_bins(part)
        expected = [next(iter(part.names.matches(name)), name) for name in bins.columns]
        if own_bins != expected:
            raise part.error(
                f"its bins are {listing(own_bins)}, but those of {first_part.name} are "
                f"{listing(bins.columns)}. Score the two kinds apart."
            )


def score_folder(whole: Task, source: Source, run: Runner, advance: Callable[[int], None]) -> None:
    """Score the partitions that have no result yet. A bad one does not stop the others.

    `whole` holds the two folders, and `source` is the first of them, settled. `advance` is called
    with each count of partitions finished.
    """
    folder, results = real_path(whole.partition), real_path(whole.result)
    if folder.is_relative_to(results) or results.is_relative_to(folder):
        raise ValueError(
            f"{whole.result}: this would write over or into the input. Choose another folder."
        )

    folders = whole._replace(partition=folder, result=results)
    names = partitions(folder)
    marks = {Path(part.name).relative_to(whole.partition): part.decimal for part in source.parts}
    task_for = partial(_task, folders, marks)
    finished = _finished_results(results, task_for, names, run)
    if finished:
        note(f"Finished already: {len(finished)} of {counted(len(names), 'partition')}.")

    failures = []
    try:
        todo = [task_for(name) for name in names if _result_name(name) not in finished]
        advance(len(finished))
        for outcome in run(score_partition, todo):
            if outcome.failure:
                failures.append(outcome.failure)
            outcome.pass_on()
            advance(1)
    finally:
        remove_unfinished(results)
    if failures:
        raise ValueError(
            f"{len(failures)} of {counted(len(names), 'partition')} failed. The others are kept "
            f"in {whole.result}, so mend these and run again:\n  {_one_to_a_line(failures)}"
        )


def _task(folders: Task, marks: dict[Path, str | None], name: Path) -> Task:
    """Make the task for the partition of this name, from the one that holds the two folders."""
    partition = folders.partition / name
    result = folders.result / _result_name(name)
    decimal = folders.options.decimal or marks.get(name)
    return folders._replace(partition=partition, result=result, decimal=decimal)


def _finished_results(
    folder: Path, task_for: Callable[[Path], Task], names: list[Path], run: Runner
) -> set[Path]:
    """Check the results of an earlier run, and return the names of those that may stay."""
    results = [path for path in partitions(folder) if is_parquet(path)]
    # A result whose partition is gone is checked too, and refused.
    partition_of = {_result_name(name): name for name in names}
    checks = [task_for(partition_of.get(path, path)) for path in results]

    finished = set(results)
    reasons = Counter[str]()
    for outcome in run(check_partition, checks):
        if outcome.failure:
            raise ValueError(outcome.failure)
        if outcome.result:
            outdated, why = outcome.result
            finished.remove(outdated.relative_to(folder))
            reasons[why] += 1
    for why, count in reasons.items():
        note(f"Scoring {counted(count, 'partition')} again, because of {why}.")
    return finished


def _one_to_a_line(failures: list[str]) -> str:
    lines = sorted(failures)[:_MOST_FAILURES_SHOWN]
    if len(failures) > len(lines):
        lines.append(f"and {len(failures) - len(lines)} more")
    return "\n  ".join(lines)


def _result_name(name: Path) -> Path:
    """Name a partition's result. It is always Parquet, which can hold the record."""
    return name if is_parquet(name) else name.with_name(f"{name.name}.parquet")


def remove_unfinished(results: Path) -> None:
    """Delete what a killed worker left behind, but not what another run is writing."""
    for folder in {path.parent for path in results.rglob(f".*{UNFINISHED}")}:
        clear_leftovers(folder)
