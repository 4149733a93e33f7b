"""Pooling each batch with the earlier ones of its study, exactly once.

A study's folder holds its members. A look counts once its run's folder has appeared, and is then
entered in the root's history. So a kill at any moment neither loses a look that someone may have
read, nor spends one that nobody could.
"""

import hashlib
import json
import shutil
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from math import ceil, comb, fsum
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as pq
from filelock import FileLock
from pydantic import ValidationError

from hdmc.readers.gmt import as_gmt, read_gene_sets
from hdmc.schemas.config import Config, make_config
from hdmc.schemas.formats import FORMAT_VERSION, settings_today
from hdmc.schemas.looks import LOOK_FILE, Look, Member
from hdmc.schemas.manifest import Job, StageRecord
from hdmc.schemas.messages import listing
from hdmc.schemas.spending import level_at
from hdmc.service.history.names import KEY_LENGTH
from hdmc.service.studies import members
from hdmc.service.studies.keys import StudyRequest
from hdmc.service.studies.record import LOCK, STUDIES, known_looks
from hdmc.service.studies.repeats import check_repeats, recurring_notes
from hdmc.storage.identity import describe_job, stamp
from hdmc.storage.store import as_arrow, file_record, write_atomically
from hdmc.storage.workspace import Workspace, building
from hdmc_core import InputError, Note
from hdmc_core.blockwise import OPTION_NOT_APPLIED, Bearing, Check, Topic

STAGE = "study"
# A fixed number of resamples is kept if it resolves p to this fraction of the smallest level.
P_VALUE_STEPS_PER_LEVEL = 10
# Format 2 left the samples of fewer logged features unnormalised.
_FORMAT_2_MIN_FEATURES = 20
BATCH_REPLACED = Check(
    "batch-replaced",
    Topic.INPUT,
    Bearing.ASIDE,
    meaning="A batch was delivered again, and replaces its earlier version in the study.",
    harmless="It is a correction of the same samples.",
    action="Deliver new samples in a folder with a name of its own.",
)


def _key(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:KEY_LENGTH]


class _Study:
    """A study's folder. Names that differ only in letter case are one study, with one α."""

    def __init__(self, root: Path, name: str, config_of: Callable[[str], Config] | None) -> None:
        self.root, self.name, self.config_of = root, name, config_of
        self.stem = members.file_stem(name.casefold())
        self.folder = root / STUDIES / f"{self.stem}-{_key(name.casefold())}"

    def runs(self, pattern: str = "{}*") -> dict[Path, Look]:
        """The folders under the root that hold its looks. `pattern` goes round their name."""
        found = {}
        for folder in self.root.glob(pattern.format(f"study-{self.stem}-look-")):
            with suppress(ValidationError):
                if (look := Look.of_run(folder)) and look.study.casefold() == self.name.casefold():
                    found[folder] = look
        return found

    def discard_unused(self, needed: list[Member]) -> None:
        """Delete what was kept of batches that were refused, or added nothing."""
        used = {path for member in needed for path in member.kept}
        for path in self.folder.glob(f"{members.FOLDER}/*"):
            if path.relative_to(self.folder).as_posix() not in used:
                path.unlink()


def _as_begun(settings: dict[str, Any], first: Look, n_features: int) -> dict[str, Any]:
    """Complete `settings`, and give each default the meaning that it had at the first look."""
    version = first.format_version or (3 if "lengths" in first.settings else 2)
    former = settings_today({}, version)
    if version == 2:
        former |= {"depth": "match", "impute": "limit"}
        kind, is_large = settings["transform"], n_features >= _FORMAT_2_MIN_FEATURES
        was_normalised = kind in ("counts", "clr") or (kind == "log2" and is_large)
        if was_normalised and not settings.get("controls"):
            former["normalise"] = "median"
    defaults = Config(matrix=Path()).settings()
    shared = {key: value for key, value in defaults.items() if key not in members.READING}
    settings = shared | dict.fromkeys(members.SHARED_FILES) | settings
    return settings | {key: former[key] for key in former if settings[key] == defaults[key]}


def _require_agreement(
    last: Look, settings: dict[str, Any], planned_looks: int | None, others: list[Member]
) -> None:
    """Refuse settings unlike the study's. A lone member may change all but α and the plan."""
    theirs = last.settings | {"planned_looks": last.planned_looks}
    own = settings | {"planned_looks": planned_looks or last.planned_looks}
    if theirs["subject"] is None:  # that subjects return may only show with a later batch
        del own["subject"]
    fixed = list(own) if others else ["alpha", "planned_looks"]
    differences = [
        f"'{key}' is {_shown(own[key])} here and {_shown(theirs[key])} there"
        for key in fixed
        if own[key] != theirs[key]
    ]
    if differences:
        raise InputError(
            f"Its settings are not those of the earlier batches: {'; '.join(differences)}. Set "
            "them alike in hdmc.yaml if the batches are alike, or give it another 'study'."
        )


def _shown(value: Any) -> str:
    if value is None or value == []:
        return "not set"
    return listing(value) if isinstance(value, list) else repr(value)


def _plan(
    study: _Study, looks: list[Look], wanted: StudyRequest, new: Member, settings: dict[str, Any]
) -> Look:
    """Make the next look, or refuse the batch."""
    others = [m for m in looks[-1].members if m.batch != new.batch] if looks else []
    name, planned_looks = study.name, wanted.planned_looks
    if looks:
        _require_agreement(looks[-1], settings, planned_looks, others)
        name, planned_looks = looks[-1].study, looks[-1].planned_looks
    number = len(looks) + 1
    if not (level := level_at(number, settings["alpha"], planned_looks)):
        raise InputError(
            f"The {planned_looks} planned looks have spent all of α. Another test of these data "
            "would add to the chance of a false finding; further batches need a study of their own."
        )
    others = [members.restored(study.folder, other, study.config_of) for other in others]
    for other in others:
        subject = settings["subject"]
        if subject and subject not in members.read_labels(study.folder, other):
            raise InputError(
                f"'subject' is '{subject}', but the batch '{other.batch}' has no such column. Add "
                "it to that batch's sheet, then retry this one."
            )
        check_repeats(study.folder, new, other, settings)
    key = _key(study.folder.name, number, [member.kept_hashes for member in (*others, new)])
    return Look(
        study=name,
        number=number,
        planned_looks=planned_looks,
        level=level,
        spent=fsum([*(look.level for look in looks), level]),
        settings=settings,
        members=[*others, new],
        run=f"study-{study.stem}-look-{number}-{key}",
        format_version=FORMAT_VERSION,
    )


def _enough_resamples(look: Look, sheet: pd.DataFrame) -> tuple[dict[str, None], list[Note]]:
    """Set aside any fixed number of resamples that is too small for this look's level."""
    group = look.settings["group"]
    pairs = max(1, comb(sheet[group].nunique(), 2)) if group else 1
    changes: dict[str, None] = {}
    notes: list[Note] = []
    for key, tests in (("resamples", pairs), ("feature_resamples", 1)):
        fixed = look.settings[key]
        if fixed is not None and fixed + 1 < ceil(P_VALUE_STEPS_PER_LEVEL * tests / look.level):
            changes[key] = None
            message = (
                f"'{key}' is {fixed:,}, which is too few to test at {look.level:g}. This run drew "
                "as many as that level needs."
            )
            notes.append(OPTION_NOT_APPLIED.doubt(message))
    return changes, notes


def _member_notes(look: Look, labels: list[pd.DataFrame], earlier: list[Look]) -> list[Note]:
    sizes = ", ".join(f"{member.batch} ({member.n_samples:,})" for member in look.members)
    notes = [Note("info", f"Pooled the samples of {sizes}. {LOOK_FILE} has their inputs' hashes.")]
    batch = look.members[-1].batch
    if earlier and any(member.batch == batch for member in earlier[-1].members):
        message = (
            f"The batch '{batch}' was delivered again, and replaces its earlier version. The looks "
            "at that version stay spent. New samples need a folder with a name of its own."
        )
        notes.append(BATCH_REPLACED.doubt(message))
    return notes + recurring_notes(labels, look.settings["subject"])


def _pooled_config(
    study: _Study, look: Look, sheet: pd.DataFrame, config: Config, changes: dict[str, None]
) -> Config:
    """Write the pooled run's own inputs, and return its settings. `config` is the new batch's."""
    samples, gene_sets = study.folder / f"look-{look.number}.samples.parquet", None
    pq.write_table(as_arrow(sheet), samples)
    if config.gene_sets:
        gene_sets = study.folder / f"{look.settings['gene_sets'][:KEY_LENGTH]}.gmt"
        sets = read_gene_sets(config.gene_set_files, study.folder, config.encoding, [])
        write_atomically(gene_sets, as_gmt(sets, None))
    controls = config.controls
    if config.controls_file:
        copy = study.folder.absolute() / f"{look.settings['controls'][:KEY_LENGTH]}.controls"
        write_atomically(copy, config.controls_file.read_bytes())
        controls = str(copy)
    any_zeros_missing = any(member.zeros_missing for member in look.members)
    pooled = {
        "matrix": [study.folder / member.values for member in look.members],
        "samples": samples,
        "gene_sets": gene_sets,
        "controls": controls,
        "out": study.root / look.run,
        "alpha": look.level,
        "zeros": "missing" if any_zeros_missing else look.settings["zeros"],
        # Spike-ins were kept only to normalise by, and are set aside again.
        "keep_all": config.keep_all or not controls,
        "orientation": "features",
        "id_column": members.ID,
    }
    # Samples and features were chosen as each member was read.
    unset: dict[str, Any] = {"where": [], "tx2gene": None, "annotation": None, "rank": None}
    running = config.model_dump(include={"scheduler", "wait_for_workers", "threads", "sign"})
    return make_config(look.settings | changes | pooled | unset | running)


def _record_look(workspace: Workspace, look: Look, notes: list[Note]) -> None:
    """Make the look the run's first stage, so that the manifest and the report carry it."""
    if STAGE in workspace.records():
        return
    path = workspace.folder / LOOK_FILE
    path.write_text(look.model_dump_json(indent=1), "utf-8")
    stage = StageRecord(
        name=STAGE,
        settings={"study": look.study, "look": look.number, "alpha": look.level},
        read={},
        wrote={LOOK_FILE: file_record(path)},
        started=datetime.now(UTC),
        seconds=0,
        notes=notes,
    )
    workspace.record(stage)


def _build(
    study: _Study, look: Look, earlier: list[Look], config: Config, run: Callable[[Path], Path]
) -> Path:
    labels = [members.read_labels(study.folder, member) for member in look.members]
    sheet = pd.concat(labels, ignore_index=True).fillna("")
    changes, notes = _enough_resamples(look, sheet)
    with building(_pooled_config(study, look, sheet, config, changes)) as workspace:
        _record_look(workspace, look, _member_notes(look, labels, earlier) + notes)
        return run(workspace.folder)


def _run_that_added(looks: list[Look], batch: str, job: Job) -> str | None:
    """Name the look that made this version of the batch a member, unless another replaced it."""
    look = next((look for look in reversed(looks) if look.members[-1].batch == batch), None)
    return look.run if look and look.members[-1].identity == job.identity else None


def _adds_nothing(looks: list[Look], new: Member, settings: dict[str, Any]) -> bool:
    """Whether the batch is a member under another name, or as it was but for how it is written."""
    current = looks[-1].members if looks else []
    for member in current:
        if member.batch == new.batch:
            return member.kept_hashes == new.kept_hashes and looks[-1].settings == settings
    return any(member.identity == new.identity for member in current)


def _pool(
    study: _Study, wanted: StudyRequest, batch: str, config: Config, run: Callable[[Path], Path]
) -> Path | None:
    published = list(study.runs().values())
    looks = known_looks(study.root, study.folder, published)
    stamps = [stamp(path) for path in config.inputs().values()]
    job = describe_job(config)
    if done := _run_that_added(looks, batch, job):
        return study.root / done
    new, settings = members.keep(study.folder, batch, config, job)
    if stamps != [stamp(path) for path in config.inputs().values()]:
        raise InputError("Its files changed while they were being read.")
    study.discard_unused([new, *(member for look in looks + published for member in look.members)])
    if looks:
        n_features = len(members.read_features(study.folder, new))
        settings = _as_begun(settings, looks[0], n_features)
        last = _as_begun(looks[-1].settings, looks[0], n_features)
        looks = [*looks[:-1], looks[-1].model_copy(update={"settings": last})]
    if _adds_nothing(looks, new, settings):
        return None
    look = _plan(study, looks, wanted, new, settings)
    for partial, begun in study.runs(".{}*.partial").items():
        if begun != look:
            shutil.rmtree(partial, ignore_errors=True)
    out = _build(study, look, looks, config, run)
    known_looks(study.root, study.folder, [look])
    return out


def pool(
    root: Path,
    wanted: StudyRequest,
    batch: str,
    config: Config,
    run: Callable[[Path], Path],
    config_of: Callable[[str], Config] | None = None,
) -> Path | None:
    """Add a batch to its study, and analyse all its batches at the next look's level.

    `run` takes a workspace to a finished run. Returns the pooled run's folder, or None if the study
    already holds these data. Calling it again, even after a kill, makes no further look. Batches of
    one study wait for each other. `config_of` gives the settings of a batch that is still in the
    inbox, in case the study has lost its copy.

    Raises
    ------
    InputError
        If the batch cannot join. The study is then as it was, and no look is spent.
    """
    assert wanted.study is not None
    if config.by:
        raise InputError("A study has one verdict to spend its looks on. Give 'where', not 'by'.")
    if config.qc or config.blank:
        raise InputError("A study pools values without their QCs. Leave out 'qc' and 'blank'.")
    study = _Study(root, wanted.study, config_of)
    study.folder.mkdir(parents=True, exist_ok=True)
    with FileLock(study.folder / LOCK):
        return _pool(study, wanted, batch, config, run)
