"""What a run is, before it starts: its inputs' hashes, its settings and the software."""

import hashlib
import json
import os
import platform
import pwd
import zlib
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path

from hdmc.schemas.config import Config
from hdmc.schemas.manifest import InputRecord, Job
from hdmc.storage.folders import files_in, first_bytes, short_names
from hdmc.storage.store import file_record, folder_record
from hdmc_core import InputError

PACKAGES = "hdmc numpy scipy pandas pyarrow pandera dask distributed prefect"


@cache
def user_and_host() -> tuple[str, str]:
    """Who runs hdmc, and where. The account is the system's word, which $USER is not."""
    try:
        user = pwd.getpwuid(os.getuid()).pw_name
    except KeyError:  # as in many containers
        user = str(os.getuid())
    return user, platform.node()


def stamp(path: Path) -> list[int]:
    """Return a file's size and times, which change even if its mtime is put back.

    A folder's stamp changes with any of its files. Either ends with the time of the last change.
    """
    try:
        if path.is_dir():
            stamps = {str(file): stamp(file) for file in files_in(path)}
            latest = max((each[-1] for each in stamps.values() if each), default=0)
            return [zlib.crc32(json.dumps(stamps).encode()), latest]
        status = path.stat()
    except (OSError, InputError):
        return []
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def describe_input(path: Path) -> InputRecord:
    """Hash an input. A folder's path ends in a slash."""
    if path.is_dir():
        return InputRecord(path=f"{path.absolute()}/", **folder_record(path).model_dump())
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: a pipe cannot be hashed and read again. Save it as a file.")
    first_bytes(path)
    return InputRecord(path=str(path.absolute()), **file_record(path).model_dump())


def describe_job(config: Config, hashed: dict[str, InputRecord] | None = None) -> Job:
    """Hash the inputs, unless they are `hashed`, and the settings into the run's identity."""
    inputs = hashed or {role: describe_input(path) for role, path in config.inputs().items()}
    # Defaults are left out, so that a setting added by a later release changes no identity.
    defaults = Config(matrix=config.matrix).settings()
    chosen = {key: value for key, value in config.settings().items() if value != defaults[key]}
    contents = {role: record.sha256 for role, record in inputs.items()}
    if len(config.matrices) > 1:  # their names become those of the samples or the sources
        contents["names"] = json.dumps(short_names(config.matrices))
    described = json.dumps([contents, chosen], sort_keys=True)
    versions = {name: version(name) for name in PACKAGES.split()}
    return Job(
        identity=hashlib.sha256(described.encode()).hexdigest(),
        created=datetime.now(UTC),
        settings=config.settings(),
        seed=config.seed,
        inputs=inputs,
        versions={"python": platform.python_version(), **versions},
    )
