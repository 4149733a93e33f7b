"""What a run is, before it starts: its inputs' hashes, its settings and the software."""

import hashlib
import json
import platform
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from hdmc.schemas.config import Config
from hdmc.schemas.manifest import InputRecord, Job
from hdmc.tasks.readers.grids.decoding import first_bytes
from hdmc.tasks.storage.store import file_record
from hdmc_core import InputError

PACKAGES = (
    "hdmc",
    "numpy",
    "scipy",
    "pandas",
    "pyarrow",
    "pandera",
    "dask",
    "distributed",
    "prefect",
    "matplotlib",
)


def stamp(path: Path) -> list[int]:
    """Return a file's size and times, which change even if its mtime is put back."""
    try:
        status = path.stat()
    except OSError:
        return []
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def describe_job(config: Config) -> Job:
    """Hash the inputs and the settings into the run's identity."""
    inputs = {}
    for role, path in config.inputs().items():
        if path.exists() and not path.is_file() and not path.is_dir():
            raise InputError(f"{path}: a pipe cannot be hashed and read again. Save it as a file.")
        first_bytes(path)
        inputs[role] = InputRecord(path=str(path.absolute()), **file_record(path).model_dump())
    # Defaults are left out, so that a setting added by a later release changes no identity.
    defaults = Config(matrix=config.matrix).settings()
    chosen = {key: value for key, value in config.settings().items() if value != defaults[key]}
    contents = {role: record.sha256 for role, record in inputs.items()}
    return Job(
        identity=hashlib.sha256(
            json.dumps([contents, chosen], sort_keys=True).encode()
        ).hexdigest(),
        created=datetime.now(UTC),
        settings=config.settings(),
        seed=config.seed,
        inputs=inputs,
        versions={
            "python": platform.python_version(),
            **{name: version(name) for name in PACKAGES},
        },
    )
