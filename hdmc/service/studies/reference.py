"""Classifying a batch by a run under the root, in a folder that `hdmc verify` can check."""

import difflib
import hashlib
import json
import re
import shutil
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path, PurePath
from typing import Any, Self

import pandas as pd

from hdmc.report.classification import render_classification, verdict_of
from hdmc.report.findings import Findings
from hdmc.report.triage import notes_table
from hdmc.schemas.config import Config
from hdmc.schemas.formats import FORMAT_VERSION
from hdmc.schemas.manifest import FileRecord, Job, Manifest, StageRecord, note_fields
from hdmc.schemas.messages import listing
from hdmc.service.history.names import MAX_NAME_BYTES
from hdmc.storage.folders import is_run
from hdmc.storage.identity import describe_input, describe_job, stamp
from hdmc.storage.signatures import write_manifest
from hdmc.storage.store import Store, file_record, flush_to_disk, read_manifest
from hdmc.storage.workspace import beside, claimed
from hdmc.tasks.followup.planning import save_table
from hdmc.tasks.followup.predict import TABLES_READ, UNRELIABLE_CLASSIFIER, predict
from hdmc_core import InputError, Note
from hdmc_core.blockwise import OPTION_NOT_APPLIED

STAGE = "classify"
# The role of the reference's manifest among a classification's inputs
REFERENCE = "reference"
# Of a batch's settings, only these apply: all else is the reference's.
READING = (
    *("orientation", "id_column", "feature_column"),
    *("delimiter", "decimal", "encoding", "worksheet", "layer"),
)
_KEY = re.compile(r"-[0-9a-f]{16}$")


def _is_classification(manifest: Manifest) -> bool:
    return REFERENCE in manifest.inputs


def _by_batch_name(root: Path, name: str) -> Path:
    """Find the one run whose folder is `name` and a key."""
    runs = {path.name: path for path in root.glob("[!.]*") if is_run(path)}
    found = sorted(folder for folder in runs if _KEY.sub("", folder) == name)
    if len(found) == 1:
        return runs[found[0]]
    if found:
        raise InputError(
            f"'reference' is '{name}', which has several runs. Name one of {listing(found)}."
        )
    near = difflib.get_close_matches(name, [_KEY.sub("", folder) for folder in runs], 1)
    advice = f"Did you mean '{near[0]}'?" if near else "Name a run's folder."
    raise InputError(f"'reference' is '{name}', but {root} holds no such finished run. {advice}")


def find_run(root: Path, name: str) -> Path:
    """Return the run that `name` means: its folder under `root`, or the batch that it analysed."""
    outside = InputError(
        f"'reference' is '{name}', which is no place for a run under {root}. Name the folder of a "
        "run there, or copy the run into it."
    )
    path, root = PurePath(name), root.resolve()
    # Hidden folders hold unfinished runs, and '..' is one of them by its name.
    is_unfit = any(part[0] == "." or len(part.encode()) > MAX_NAME_BYTES for part in path.parts)
    if path.is_absolute() or not path.parts or is_unfit:
        raise outside
    folder = root / path
    if folder.resolve().is_relative_to(root) and not is_run(folder):
        folder = _by_batch_name(root, name)
    if not folder.resolve().is_relative_to(root):
        raise outside
    return folder.resolve()


def has_run(root: Path, name: str) -> bool:
    """Whether the batch `name` has a finished run, or several."""
    return any(_KEY.sub("", path.name) == name and is_run(path) for path in root.glob("[!.]*"))


def _checked_tables(run: Path, manifest: Manifest) -> dict[str, FileRecord]:
    """Hash the tables that classify, and refuse a run in which they are not as it recorded."""
    store, records = Store(run), {}
    damaged = [] if manifest.seals((run / "manifest.json").read_bytes()) else ["manifest.json"]
    for name in TABLES_READ:
        path = store.relative(name)
        if path not in manifest.outputs and not store.has(name):
            continue
        is_inside = store.source(name).resolve().is_relative_to(run)
        if is_inside and (record := file_record(run / path)) == manifest.outputs.get(path):
            records[f"{REFERENCE}:{path}"] = record
        else:
            damaged.append(path)
    if damaged:
        raise InputError(
            f"The reference {run} is not as it was made: {listing(damaged)} changed. Restore it "
            "from a copy, or name another."
        )
    return records


def _cautions(found: Findings, config: Config) -> list[Note]:
    """Warn of a reference that shows no difference, and of settings that had no effect."""
    notes: list[Note] = []
    if not found.differs:
        message = (
            "The reference did not show that its groups differ, so these predictions may be no "
            "better than guesses."
        )
        notes.append(UNRELIABLE_CLASSIFIER.doubt(message))
    if ignored := [key for key in ("exclude", "where", "average", "sum") if getattr(config, key)]:
        message = f"Every column is classified: {listing(ignored)} had no effect."
        notes.append(OPTION_NOT_APPLIED.doubt(message))
    return notes


@dataclass(frozen=True)
class Classification:
    """A batch and the `run` that is to classify it.

    The `job` has the batch's matrices, its sheet and the run's manifest as its inputs.
    """

    run: Path
    config: Config
    job: Job
    stamps: list[list[int]]

    @classmethod
    def of(cls, root: Path, name: str, config: Config) -> Self:
        """Find the run called `name` under `root`, and hash what decides the predictions."""
        run = find_run(root, name)
        if _is_classification(read_manifest(run)):
            raise InputError(
                f"'reference' is '{name}', which holds only predictions. Name a run that compared "
                "groups."
            )
        stamps = [stamp(path) for path in config.matrices]
        job = describe_job(Config(matrix=config.matrix, samples=config.samples, **_reading(config)))
        reference = describe_input(run / "manifest.json")
        identity = hashlib.sha256(json.dumps([job.identity, reference.sha256]).encode()).hexdigest()
        changes = {"identity": identity, "inputs": job.inputs | {REFERENCE: reference}}
        return cls(run, config, job.model_copy(update=changes), stamps)

    def write(self, out: Path) -> Path:
        """Classify the batch into the folder `out`, which appears whole or not at all."""
        with claimed(out):
            if is_run(out):
                return out
            work = beside(out, "partial")
            shutil.rmtree(work, ignore_errors=True)
            try:
                (work / "tables").mkdir(parents=True)
                manifest = self._fill(work)
                write_manifest(work, manifest, self.config.sign)
                for path in (*manifest.outputs, "tables", ""):
                    flush_to_disk(work / path)
                work.replace(out)
            finally:
                shutil.rmtree(work, ignore_errors=True)
            flush_to_disk(out.parent)
        return out

    def _predictions(self) -> pd.DataFrame:
        """A sheet that cannot be used is no reason to withhold them."""
        matrix, reading = self.config.matrix, _reading(self.config)
        try:
            return predict(self.run, matrix, reading | {"samples": self.config.samples})
        except InputError as refusal:
            table = predict(self.run, matrix, reading)
            unused = OPTION_NOT_APPLIED.doubt(f"The sheet was not used. {refusal}")
            table.attrs["notes"] += (unused,)
            return table

    def _fill(self, work: Path) -> Manifest:
        """Write the predictions and the report, and return their manifest."""
        started, clock = datetime.now(UTC), time.perf_counter()
        reference = read_manifest(self.run)
        read = _checked_tables(self.run, reference)
        table = self._predictions()
        if self.stamps != [stamp(path) for path in self.config.matrices]:
            raise InputError(f"{self.config.matrix} changed while it was being classified.")
        found = Findings(Store(self.run), reference.settings)
        notes = table.attrs["notes"] = [*table.attrs["notes"], *_cautions(found, self.config)]

        store = Store(work)
        save_table(table, store.target("tables/classified.parquet"))
        save_table(table, store.target("predictions.csv"))
        store.write("notes", notes_table({STAGE: notes}))
        page = render_classification(table, self.run, self.job)
        store.target("report.html").write_text(page, "utf-8")

        outputs = store.records_written()
        stage = StageRecord(
            name=STAGE,
            settings=_reading(self.config),
            read=read | self.job.input_files(),
            wrote=outputs,
            started=started,
            seconds=round(time.perf_counter() - clock, 3),
            **note_fields(notes),
        )
        return Manifest(
            **dict(self.job),
            format_version=FORMAT_VERSION,
            finished=datetime.now(UTC),
            prefect_flow_run_id=None,
            verdict=verdict_of(table, self.run),
            warnings=[note.message for note in notes if note.level == "warning"],
            stages=[stage],
            outputs=outputs,
        )


def _reading(config: Config) -> dict[str, Any]:
    """Return the batch's own choices of how its matrix is read."""
    chosen = config.model_dump(include=set(READING), exclude_defaults=True)
    return dict(sorted(chosen.items()))


def needed_runs(root: Path) -> dict[Path, str]:
    """Return the runs that have served as a reference, and so need their matrix, with the reason.

    They are known by their manifest's hash, which a move of the root does not change.
    """
    users: dict[str, str] = {}
    for table in sorted(root.glob("[!.]*/tables/classified.parquet")):
        with suppress(InputError, KeyError):
            folder = table.parents[1]
            users[read_manifest(folder).inputs[REFERENCE].sha256] = folder.name
    return {
        path.parent: f"it is the reference of {user}"
        for path in (root.glob("[!.]*/manifest.json") if users else ())
        if (user := users.get(file_record(path).sha256))
    }
