"""What a scored partition remembers of how it was made, so that a rerun can trust it.

The record is JSON in the Parquet file's own metadata, so it appears together with the rows.
"""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mecjax.pipeline.stream import Job
from mecjax.tables.parquet import read_metadata

FORMAT_VERSION = 1

_KEY = "mecjax"
_REMEDY = "Write to another folder, or delete that file."


def settings(job: Job) -> dict[str, Any]:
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
    }


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def metadata(partition: Path, job: Job) -> dict[str, str]:
    """The record for scoring this partition."""
    record = {
        "format_version": FORMAT_VERSION,
        "input_sha256": _digest(partition),
        "settings": settings(job),
    }
    return {_KEY: json.dumps(record)}


def check_finished(partition: Path, result: Path, job: Job) -> None:
    """Refuse a result that this job would not make from this partition."""
    try:
        record = json.loads(read_metadata(result)[_KEY])
        if (version := record["format_version"]) != FORMAT_VERSION:
            raise ValueError(
                f"{result} has format version {version}. Upgrade mecjax to go on with it."
            )
        before, digest = record["settings"], record["input_sha256"]
    except (KeyError, TypeError, json.JSONDecodeError):
        raise ValueError(f"{result} was not written by this command. {_REMEDY}") from None
    for key, now in settings(job).items():
        if before.get(key) != now:
            raise ValueError(
                f"{result} was scored with other parameters: {key} {before.get(key)}, not {now}. "
                "Use the same ones, or write to another folder."
            )
    if not partition.exists():
        raise ValueError(
            f"the input has changed: {result} came from {partition}, which is gone. {_REMEDY}"
        )
    if _digest(partition) != digest:
        raise ValueError(
            f"the input has changed: {partition} is not what {result} came from. {_REMEDY}"
        )
