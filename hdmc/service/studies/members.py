"""What a study keeps of a batch: its values as they were read, and its samples' labels.

A batch's own run holds only values that were normalised and imputed within it, and the inbox may
be emptied. So a study keeps its own copy, in files that `hdmc run` reads like any other.
"""

import hashlib
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from hdmc.readers.names import find_column
from hdmc.schemas.config import Config, option_of
from hdmc.schemas.looks import Member
from hdmc.schemas.manifest import Job
from hdmc.storage.identity import describe_job
from hdmc.storage.joined import JoinedWriter, write_part
from hdmc.storage.raw_values import RawValues
from hdmc.storage.store import Store, as_arrow, file_record, replace_durably
from hdmc.tasks.checking import dry_run
from hdmc.tasks.pipeline import INPUT_STAGES
from hdmc.tasks.stages.raw_matrix import find_controls
from hdmc_core import InputError
from hdmc_core.blockwise import named_like_a_batch

FOLDER = "members"
# The id column of the kept labels. Its name is one that no sheet is likely to have.
ID = "batch:sample"
FEATURE_COLUMNS = ("feature", "symbol")
# The batches of a study must have the same file for each of these, or none.
SHARED_FILES = ("gene_sets", "tx2gene", "annotation")
# These say how one batch's files are read, so they may differ between the batches of a study.
READING = (
    *("orientation", "id_column", "feature_column", "keep_all", "exclude", "cls_zero_first"),
    *("delimiter", "decimal", "encoding", "worksheet", "layer"),
)
# A folder's name holds at most 255 bytes, which must leave room for a key and a suffix.
LONGEST_STEM = 80
# Enough to tell apart the versions of one batch, and short enough to read as a level of the block
VERSION_DIGITS = 8


def file_stem(name: str) -> str:
    """Turn any text into part of a file's name. Different texts may give the same."""
    return re.sub(r"[^\w+-]", "_", name).encode()[:LONGEST_STEM].decode(errors="ignore")


def _shared_settings(store: Store, config: Config, job: Job) -> dict[str, Any]:
    """Return the settings that all members must share, with columns and transform as found."""
    design = store.read("design")

    def columns(*roles: str) -> list[str]:
        return sorted(design["column"][design["role"].isin(roles)])

    settings = {key: value for key, value in config.settings().items() if key not in READING}
    roles = {"group": "group", "subject": "subject", "factor": "second_factor", "trend": "trend"}
    return settings | {
        **{key: next(iter(columns(role)), None) for key, role in roles.items()},
        "block": [name for name in columns("block") if name in _named(config, design)],
        "covariate": columns("factor", "slope"),
        "transform": store.read("preparation")["transform"][0],
        **{key: _hashes(job, key) or None for key in SHARED_FILES},
        **({"controls": job.inputs["controls"].sha256} if config.controls_file else {}),
    }


def _hashes(job: Job, key: str) -> str:
    return " ".join(file.sha256 for role, file in job.inputs.items() if option_of(role) == key)


def _named(config: Config, design: pd.DataFrame) -> set[str | None]:
    """The design's columns that the settings name as blocks, unlike that of joined matrices."""
    return {find_column(name, list(design["column"])) for name in config.blocks}


def _labels(store: Store, batch: str, settings: dict[str, Any]) -> pd.DataFrame:
    """Give each analysed column of the matrix its labels, with ids that no other batch has."""
    columns, design = store.read("columns"), store.read("design")
    table = store.read("samples").set_index("sample").loc[columns["sample"]].reset_index(drop=True)
    groups = table.pop("group")
    if settings["group"]:
        table.insert(0, settings["group"], groups)
    if merged_by := settings["average"] or settings["sum"]:
        replicate = find_column(merged_by, list(table)) or merged_by
        table[replicate] = f"{batch}:" + columns["sample"]
    # Plate 1 of one batch is not plate 1 of the next, whereas a sex or a subject is the same.
    categories = design["column"][design["role"].isin(["block", "factor"])]
    for name in filter(named_like_a_batch, categories):
        table[name] = f"{batch}:" + table[name]
    table[ID] = f"{batch}:" + columns["column"]
    return table[[ID, *table.columns.drop(ID)]]


def _write_values(store: Store, config: Config, ids: Sequence[str], path: Path) -> None:
    """Write the analysed columns of the real features and the controls, a slab at a time."""
    features, raw = store.read("source_features"), RawValues(store)
    positions = store.read("columns")["position"].to_numpy()
    names = FEATURE_COLUMNS if features["symbol"].ne("").any() else FEATURE_COLUMNS[:1]
    is_wanted = features["reason"].eq("").to_numpy()
    if config.controls:
        is_wanted = is_wanted | find_controls(config, store, features)[0]
    with JoinedWriter(path) as writer:
        for index, rows in enumerate(raw.spans):
            is_real = is_wanted[rows]
            values = raw.read(index)[np.ix_(is_real, positions)]
            texts = {name: pa.array(features[name][rows][is_real], pa.string()) for name in names}
            table = pa.table(texts | dict(zip(ids, values.T.copy(), strict=True)))
            part = write_part(table, store.scratch, use_dictionary=False, compression="zstd")
            writer.append(part)


def keep(folder: Path, batch: str, config: Config, job: Job) -> tuple[Member, dict[str, Any]]:
    """Copy a batch into the study's `folder`, and return it with its shared settings."""
    if config.relative_to:
        raise InputError("A study pools one matrix from each batch. Leave out 'relative_to'.")
    version = hashlib.sha256(f"{job.identity}{batch}".encode()).hexdigest()[:VERSION_DIGITS]
    stem = f"{FOLDER}/{file_stem(batch)}-{version}"
    values, labels = f"{stem}.parquet", f"{stem}.samples.parquet"
    (folder / FOLDER).mkdir(parents=True, exist_ok=True)
    with dry_run(config, INPUT_STAGES) as (store, problem):
        if problem:
            raise problem
        if len(config.matrices) > 1 and _has_source_block(store, config):
            raise InputError(
                "It is joined from several matrices, each of which needs a block of its own. "
                "Deliver each as a batch, or name them in a column of the sheet for 'block'."
            )
        settings = _shared_settings(store, config, job)
        table = _labels(store, batch, settings)
        _write_values(store, config, table[ID].tolist(), folder / f"{values}.new")
        pq.write_table(as_arrow(table), folder / f"{labels}.new")
        zeros_missing = bool(store.read("preparation")["zeros_missing"][0])
    for path in (values, labels):  # an earlier look may have read a file of this name
        replace_durably(folder / f"{path}.new", folder / path)
    member = Member(
        batch=batch,
        identity=job.identity,
        inputs=job.inputs,
        n_samples=len(table),
        zeros_missing=zeros_missing,
        values=values,
        labels=labels,
        kept={path: file_record(folder / path) for path in (values, labels)},
    )
    return member, settings


def _has_source_block(store: Store, config: Config) -> bool:
    design = store.read("design")
    return bool(set(design["column"][design["role"] == "block"]) - _named(config, design))


def restored(folder: Path, member: Member, config_of: Callable[[str], Config] | None) -> Member:
    """Return a member whose files are intact, keeping them again if its batch is unchanged."""
    for path, record in member.kept.items():
        if (folder / path).is_file() and file_record(folder / path) == record:
            continue
        with suppress(InputError, PermissionError):
            config = config_of(member.batch) if config_of else None
            if config and (job := describe_job(config)).identity == member.identity:
                return keep(folder, member.batch, config, job)[0]
        raise InputError(
            f"{folder / path}, kept of the batch '{member.batch}', is changed or missing. Restore "
            "it from a copy, or deliver that batch again as it was, and then retry this one."
        )
    return member


def read_labels(folder: Path, member: Member) -> pd.DataFrame:
    """Read a member's labels, indexed by the ids that its samples were delivered with."""
    table = pq.read_table(folder / member.labels).to_pandas()
    return table.set_axis(table[ID].str.removeprefix(f"{member.batch}:").tolist())


def read_features(folder: Path, member: Member) -> pd.Index:
    """Read the ids that stand for one feature each."""
    ids = pq.read_table(folder / member.values, columns=["feature"])["feature"].to_pandas()
    return pd.Index(ids.drop_duplicates(keep=False))


def read_values(folder: Path, member: Member, features: pd.Index) -> np.ndarray:
    """Read these features of a member, as samples × features."""
    with pq.ParquetFile(folder / member.values) as file:
        slabs = (file.read_row_group(i).to_pandas() for i in range(file.num_row_groups))
        table = pd.concat(slab[slab["feature"].isin(features)] for slab in slabs)
    values = table.set_index("feature").drop(columns="symbol", errors="ignore")
    return np.asarray(values.loc[features].to_numpy(float).T)
