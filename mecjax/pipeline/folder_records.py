"""What a scored partition remembers of how it was made, so that a rerun can trust it.

The record is JSON in the Parquet file's own metadata, so it appears together with the rows.
"""

import hashlib
import json
from dataclasses import asdict, replace
from pathlib import Path

from mecjax.histograms.families import numbered_alike
from mecjax.pipeline.stream import Job
from mecjax.scoring.on_scales import with_intervals
from mecjax.tables.folder_parts import is_parquet
from mecjax.tables.parquet import open_parquet, read_metadata
from mecjax.tables.read_options import ReadOptions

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
