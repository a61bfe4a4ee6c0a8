"""What a scored partition remembers of how it was made, so that a rerun can trust it.

The record is JSON in the Parquet file's own metadata, so it appears together with the rows.
"""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mecjax.pipeline.stream import Job
from mecjax.tables.parquet import open_parquet, read_metadata

# Version 1 has plain percentile intervals, and lacks `decimal`, `radius` and `ragged`.
FORMAT_VERSION = 2

_KEY = "mecjax"
_UNRECORDED = {"ragged": False, "radius": 0}
_REMEDY = "Write to another folder, or delete that file."


def settings(job: Job, decimal: str | None) -> dict[str, Any]:
    """All that decides the result. The device does not, beyond rounding."""
    return {
        "columns": job.bins.columns,
        "positions": job.bins.positions.tolist(),
        "measures": list(job.scorer.measures),
        "alpha": job.scorer.alpha,
        "beta": job.scorer.beta,
        "precision": job.scorer.precision,
        "bootstrap": job.bootstrap and asdict(job.bootstrap),
        "keep_bins": job.keep_bins,
        "decimal": decimal,
        "radius": job.scorer.radius,
        "ragged": job.bins.ragged,
    }


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def metadata(partition: Path, job: Job, decimal: str | None) -> dict[str, str]:
    """The record for scoring this partition."""
    record = {
        "format_version": FORMAT_VERSION,
        "input_sha256": _digest(partition),
        "settings": settings(job, decimal),
    }
    return {_KEY: json.dumps(record)}


def outdated(partition: Path, result: Path, job: Job, decimal: str | None) -> str | None:
    """What a result of an earlier version holds that must be scored again, if anything.

    Refuse a result that this job would not make from this partition.
    """
    try:
        record = json.loads(read_metadata(result)[_KEY])
        if (version := record["format_version"]) not in (1, FORMAT_VERSION):
            raise ValueError(
                f"{result} has format version {version}. Upgrade mecjax to go on with it."
            )
        before, digest = _UNRECORDED | record["settings"], record["input_sha256"]
    except (KeyError, TypeError, json.JSONDecodeError):
        raise ValueError(f"{result} was not written by this command. {_REMEDY}") from None
    if not partition.exists():
        raise ValueError(
            f"the input has changed: {result} came from {partition}, which is gone. {_REMEDY}"
        )
    if _digest(partition) != digest:
        raise ValueError(
            f"the input has changed: {partition} is not what {result} came from. {_REMEDY}"
        )
    now, why = settings(job, decimal), None
    written = not open_parquet(partition, str(partition)).numeric.issuperset(job.bins.columns)
    if version == 1 or not written:
        before["decimal"] = decimal
    if version == 1:
        why = "numbers read with an unknown decimal mark" if written and decimal else None
        counted = before.get("positions") == list(range(1, len(job.bins.columns) + 1))
        if counted and job.bins.given == "columns" and before["positions"] != now["positions"]:
            before["positions"], why = now["positions"], "bins that are not at their numbers"
        why = "the old intervals" if job.bootstrap else why
    for key, value in now.items():
        if before.get(key) != value:
            raise ValueError(
                f"{result} was scored with other parameters: {key} {before.get(key)}, not {value}. "
                "Use the same ones, or write to another folder."
            )
    return why
