"""Checking a run folder against its manifest, and its results against its own matrix."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from hdmc.schemas.config import make_config
from hdmc.schemas.manifest import Manifest
from hdmc.schemas.tables import SCHEMAS
from hdmc.storage import pruned
from hdmc.storage.memory import sharing_reads
from hdmc.storage.signatures import SIGNATURE, is_signed
from hdmc.storage.store import file_record, read_manifest, temporary_store
from hdmc.tasks.execution import progress
from hdmc.tasks.pipeline import REPORT_STAGES, STAGES, perform
from hdmc_core import InputError

RELATIVE_TOLERANCE = 1e-7


def changed_files(folder: Path) -> list[str]:
    """One line for each file that is changed, missing or extra. A pruned table is not missing."""
    if not any((folder / name).exists() for name in ("manifest.json", "tables")):
        raise InputError(f"{folder} is not an hdmc run folder.")
    if not (folder / "manifest.json").is_file():
        return ["missing: manifest.json"]
    try:
        manifest = read_manifest(folder)
    except InputError as error:
        return [f"changed: manifest.json ({error})"]
    if not manifest.seals((folder / "manifest.json").read_bytes()):
        return ["changed: manifest.json"]
    files = (path for path in folder.rglob("*") if not path.is_dir() or path.is_symlink())
    present = {path.relative_to(folder).as_posix() for path in files}
    # A run within this one answers for its own files, since it is pruned as any run is.
    inner = [run for run in manifest.inner_runs() if f"{run}/manifest.json" in present]
    within = tuple(f"{run}/" for run in inner)
    problems = list[str]()
    for run in inner:
        problems += [line.replace(": ", f": {run}/", 1) for line in changed_files(folder / run)]
        # Release 1.1 signed these runs, but did not list their signatures.
        signature = f"{run}/{SIGNATURE}"
        if signature in present - set(manifest.outputs) and not is_signed(folder / run):
            problems.append(f"changed: {signature}")
    expected = {*manifest.outputs, "manifest.json", SIGNATURE, pruned.RECORD}
    problems += [f"extra: {p}" for p in sorted(present - expected) if not p.startswith(within)]
    pruning = pruned.read_pruning(folder, manifest)
    if pruning is None and pruned.RECORD in present:
        problems.append(f"changed: {pruned.RECORD}")
    for path, record in progress.counted(manifest.outputs.items(), len(manifest.outputs)):
        is_gone = pruning and path in pruning.files and path not in present
        if is_gone or (path.startswith(within) and not path.endswith(("manifest.json", SIGNATURE))):
            continue
        if not (folder / path).is_file():
            problems.append(f"missing: {path}")
        elif (actual := file_record(folder / path)) != record and not (
            pruning and (path, actual.sha256) == (pruned.CRATE, pruning.crate)
        ):
            problems.append(f"changed: {path}")
    return list(dict.fromkeys(problems))


def _same(stored: pa.Array, fresh: pa.Array) -> bool:
    if pa.types.is_fixed_size_list(stored.type):
        stored, fresh = stored.flatten(), fresh.flatten()
    if not pa.types.is_floating(stored.type) or len(stored) != len(fresh) or not len(stored):
        return bool(stored.equals(fresh) or stored.to_pylist() == fresh.to_pylist())
    a, b = stored.to_numpy(zero_copy_only=False), fresh.to_numpy(zero_copy_only=False)
    slack = 1e-10 * np.abs(a[np.isfinite(a)]).max(initial=0)
    return bool(np.allclose(a, b, RELATIVE_TOLERANCE, slack, equal_nan=True))


def _keys(table: pa.Table, key: list[str]) -> list[tuple[object, ...]]:
    return list(zip(*(table[name].to_pylist() for name in key), strict=True))


def _differing_by_key(old: pa.Table, new: pa.Table, key: list[str]) -> list[str]:
    """Compare each stored row with the fresh one that has its key."""
    position = {row: i for i, row in enumerate(_keys(new, key))}
    rows = [position.get(row) for row in _keys(old, key)]
    if None in rows:
        return ["rows that are no longer made"]
    new = new.take(pa.array(rows, pa.int64()))
    names = sorted(old.column_names)
    return [n for n in names if not _same(old[n].combine_chunks(), new[n].combine_chunks())]


def _differing_columns(stored: Path, fresh: Path) -> list[str]:
    """Compare only the stored rows and columns, since a later release may have added more."""
    with pq.ParquetFile(stored) as old, pq.ParquetFile(fresh) as new:
        names = old.schema_arrow.names
        if lost := sorted(set(names) - set(new.schema_arrow.names)):
            return lost
        key = [name for name in SCHEMAS[stored.stem].unique if name in names]
        holds_vectors = "values" in names
        if key and not holds_vectors:
            return _differing_by_key(old.read(), new.read(names), key)
        # The large tables are compared in order, a part at a time.
        if old.metadata.num_rows != new.metadata.num_rows:
            return ["the number of rows"]
        size = 500 if holds_vectors else 100_000
        parts = zip(old.iter_batches(size), new.iter_batches(size, columns=names), strict=True)
        return sorted({name for a, b in parts for name in names if not _same(a[name], b[name])})


def _recompute_in(work: Path, folder: Path, manifest: Manifest) -> list[str]:
    done = [record.name for record in manifest.stages]
    first, problems = done.index("gram"), []
    for record in manifest.stages[:first]:
        for path in set(record.wrote) & set(manifest.outputs):
            (work / path).symlink_to((folder / path).resolve())
    sets = folder / "gene_sets.gmt"
    inputs = {"matrix": folder, "gene_sets": sets if sets.exists() else None}
    config = make_config(manifest.settings | inputs)
    for stage in STAGES:
        if stage.name in done[first:] and stage not in REPORT_STAGES:
            for path in sorted(perform(stage, config, work).was_written & set(manifest.outputs)):
                is_table = path.endswith(".parquet")
                if is_table and (columns := _differing_columns(folder / path, work / path)):
                    problems.append(f"recomputed differently: {path} ({', '.join(columns)})")
    return problems


def recomputed_differences(folder: Path) -> list[str]:
    """Redo every stage from the Gram matrix on, and name the tables that come out differently."""
    manifest = read_manifest(folder)
    if inner := manifest.inner_runs():
        return [f"{run}: {line}" for run in inner for line in recomputed_differences(folder / run)]
    if "gram" not in [record.name for record in manifest.stages]:
        raise InputError(
            f"{folder} classified a batch and holds no statistics to recompute. "
            "Leave out --recompute."
        )
    for path in pruned.PRUNABLE:
        pruned.refuse_if_pruned(folder, path)
    with temporary_store("hdmc-verify-") as work, sharing_reads():
        return _recompute_in(work.folder, folder, manifest)
