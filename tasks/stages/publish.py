"""The last step: write the manifest, and make the run folder appear whole."""

import shutil
from datetime import UTC, datetime
from pathlib import Path

from hdmc.schemas.formats import FORMAT_VERSION
from hdmc.schemas.manifest import Manifest
from hdmc.storage.pruned import CRATE
from hdmc.storage.signatures import write_manifest
from hdmc.storage.store import SCRATCH, Store, file_record, flush_to_disk
from hdmc.storage.validating import unvalidated, validate_file
from hdmc.storage.workspace import Workspace, beside, check_destination
from hdmc.tasks.stages.report import kept_answer
from hdmc.tasks.stages.ro_crate import as_text, describe_crate


def publish(folder: Path, flow_run_id: str | None = None) -> Path:
    workspace = Workspace(folder)
    config, out = workspace.config, workspace.config.out
    assert out is not None
    workspace.require_unchanged_inputs()
    for table in unvalidated(folder):
        validate_file(table)
    answer = kept_answer(Store(folder))
    files, working = sorted(workspace.known_files().items()), ("input:", f"{SCRATCH}/")
    manifest = Manifest(
        **dict(workspace.job),
        format_version=FORMAT_VERSION,
        finished=datetime.now(UTC),
        prefect_flow_run_id=flow_run_id,
        verdict=answer.headline,
        warnings=answer.messages,
        stages=list(workspace.records().values()),
        outputs={path: file for path, file in files if not path.startswith(working)},
    )
    crate = folder / CRATE
    crate.write_text(as_text(describe_crate(manifest)), "utf-8")
    manifest.outputs[crate.name] = file_record(crate)
    for path in manifest.outputs:
        flush_to_disk(folder / path)
    check_destination(config, out)
    write_manifest(folder, manifest, config.sign)
    shutil.rmtree(folder / SCRATCH)
    for written in {(folder / path).parent for path in manifest.outputs}:
        flush_to_disk(written)
    replaced = beside(out, "replaced")
    shutil.rmtree(replaced, ignore_errors=True)
    if out.exists() and any(out.iterdir()):
        out.rename(replaced)
    folder.replace(out)
    flush_to_disk(out.parent)
    shutil.rmtree(replaced, ignore_errors=True)
    return out
