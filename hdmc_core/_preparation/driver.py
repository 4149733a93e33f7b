"""Taking a matrix through the steps: a run's own, or a new batch with what the run learned.

Either is read twice. The first pass surveys the columns and holds rows for the steps to learn
from, and the second takes each slab through every step.

The design decides only whether samples are brought to one depth or one detection limit. No value
is filled and no feature is chosen by its groups.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from hdmc_core._preparation.absences import Absences
from hdmc_core._preparation.association import ColumnDesign
from hdmc_core._preparation.checks import FEATURES_DROPPED, OPTION_NOT_APPLIED, UNCERTAIN_SCALE
from hdmc_core._preparation.completing import FeatureFills, LimitFills, Scaling, Subtraction
from hdmc_core._preparation.detection import Detection
from hdmc_core._preparation.filtering import Rarity, Zeros, why_rare
from hdmc_core._preparation.injections import Background, QualityControl
from hdmc_core._preparation.kinds import KINDS, Kind
from hdmc_core._preparation.libraries import check_libraries
from hdmc_core._preparation.normalisers import NORMALISERS
from hdmc_core._preparation.normalisers.base import Normaliser
from hdmc_core._preparation.steps import (
    Baseline,
    ByFeature,
    Columns,
    Fate,
    Fitting,
    Injections,
    Settings,
    Slab,
    Step,
)
from hdmc_core._preparation.survey import MAX_HELD_VALUES, each_slab, evenly_spaced, survey
from hdmc_core._preparation.thinning import Thinning
from hdmc_core._summary.kind_guess import Guess, guess_kind
from hdmc_core._summary.layout import Variables
from hdmc_core._summary.slabs import Slabs
from hdmc_core._util.base import Array, InputError, Note, listing
from hdmc_core._util.spelling import setting

# In order. `Normaliser` stands for the one of `NORMALISERS` that suits the run.
STEPS: tuple[type[Step], ...] = (
    *(Thinning, Zeros, Rarity, Background, QualityControl, Normaliser, Absences),
    *(Detection, LimitFills, FeatureFills, Subtraction, Scaling),
)
# What the steps learn of each feature, and its value where they learn nothing
UNLEARNED = {
    "reference_count": 0.0,
    "fill": 0.0,
    "scale": 1.0,
    "level": np.nan,
    "weight": 0.0,
    "from_limit": False,
    "floor": np.inf,
}
# Warn if more than this share of the features that have values is lost to missing ones.
MAX_QUIET_LOSS_OF_FEATURES = 0.5

Packed = TypeVar("Packed")


class RawMatrix(NamedTuple):
    """Values as they were measured, with the `ids` of their features and `names` of their columns.

    `reasons` is empty for a row that is a feature, and otherwise says why it is none. Columns with
    one of the `sample_codes` are replicates. `hint` is what the format says of the values.

    `controls` marks the rows to normalise on, and `standards` those that the format says should be
    steady, such as housekeeping probes. Either may include rows that are no features.
    """

    data: Slabs
    ids: pd.Series
    reasons: Array
    names: pd.Series
    sample_codes: Array
    hint: str = ""
    controls: Array | None = None
    standards: Array | None = None
    baseline: Baseline | None = None
    injections: Injections | None = None


def _unlearned(n_features: int) -> ByFeature:
    return {name: np.full(n_features, value) for name, value in UNLEARNED.items()}


def _learned_fields(step: Step | type[Step]) -> list[str]:
    return [field.name for field in fields(step) if field.name != "kind"]


@dataclass
class Learned:
    """All that a run learned: the kind of data and why, the steps, and each feature's facts."""

    kind: Kind
    reason: str
    steps: list[Step]
    known: ByFeature

    @property
    def kept(self) -> Array:
        return self.known["fate"] == Fate.KEPT

    @property
    def normaliser(self) -> Normaliser:
        return next(step for step in self.steps if isinstance(step, Normaliser))

    @property
    def scales(self) -> Array:
        """What each kept feature was divided by."""
        return self.known["scale"][self.kept]

    def doublings(self) -> Array:
        """The log2 fold change that a difference of 1 is, for each kept feature; NaN if unknown."""
        return np.log2(self.kind.log_base) * self.scales

    def facts(self) -> dict[str, Any]:
        """What the steps learned of the run as a whole, by name."""
        facts = {name: getattr(step, name) for step in self.steps for name in _learned_fields(step)}
        return dict(
            kind=self.kind.name, reason=self.reason, normaliser=self.normaliser.name, **facts
        )

    def by_feature(self) -> pd.DataFrame:
        """What the steps learned of each feature."""
        return pd.DataFrame({name: self.known[name] for name in UNLEARNED})

    @classmethod
    def restore(cls, facts: Mapping[str, Any], by_feature: pd.DataFrame, kept: Array) -> Self:
        """Undo `facts` and `by_feature`. Whatever they lack has the value that does nothing."""
        kind, steps = KINDS[facts["kind"]], []
        for step in STEPS:
            if step is Normaliser:
                step = next(one for one in NORMALISERS if one.name == facts["normaliser"])
            steps.append(step(kind, **{n: facts[n] for n in _learned_fields(step) if n in facts}))
        known = _unlearned(len(kept)) | {str(n): v.to_numpy() for n, v in by_feature.items()}
        known["fate"] = np.where(kept, Fate.KEPT, Fate.SET_ASIDE)
        return cls(kind, facts["reason"], steps, known)

    def slab(self, rows: slice, values: Array) -> Slab:
        """Start the features `rows` on their way, with their own copy of what is known."""
        own = {name: known[rows].copy() for name, known in self.known.items()}
        return Slab(values, own, np.arange(len(values)), rows.start)


class PreparedRun(NamedTuple):
    """What a run's preparation leaves beside the values.

    `reasons` say why a feature was dropped. `samples` has a row for each column of the matrix.
    """

    learned: Learned
    reasons: Array
    samples: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    notes: list[Note]


def _choose_kind(columns: Columns, fitting: Fitting) -> tuple[Kind, str]:
    """Choose the kind of data, and refuse one that the values do not allow."""
    lowest = columns.survey["lowest"].to_numpy()
    guess = Guess(fitting.settings.kind, f"{setting('kind')} says so")
    if guess.kind == "auto":
        totals = columns.survey["total"].to_numpy()
        guess = guess_kind(fitting.glimpse, lowest.min(), fitting.hint, fitting.ids, totals)
    kind = KINDS[guess.kind]
    fitting.note(f"{kind.action}, because {guess.reason}.")
    if guess.doubt:
        remedy = setting("kind", guess.other) if guess.other else ""
        fitting.notes.append(UNCERTAIN_SCALE.doubt(guess.doubt, remedy=remedy))
    highest = columns.survey["highest"].max()
    if kind.name == "m-values" and (lowest.min() < 0 or highest > 1):
        raise InputError(
            f"{setting('kind', kind.name)} needs proportions from 0 to 1, but the values range "
            f"from {lowest.min():g} to {highest:g}. Divide percentages by 100; for values that are "
            "M-values already, use none."
        )
    if kind.is_counted and lowest.min() < 0:
        raise InputError(
            f"{setting('kind', kind.name)} needs values of zero or more, but the sample "
            f"'{columns.names.iloc[lowest.argmin()]}' has {lowest.min():g}. Use none or log2."
        )
    if kind.is_counted and fitting.settings.normalise == "none":
        message = (
            f"{setting('normalise', 'none')} leaves counts their size factors, and taxa their "
            f"centring. {setting('normalise', 'off')} applies none."
        )
        fitting.notes.append(OPTION_NOT_APPLIED.doubt(message, remedy=setting("normalise", "off")))
    return kind, guess.reason


def _check_zero_is_kept(kind: Kind, settings: Settings) -> None:
    """Refuse to test against zero where the values have none, or the preparation would move it."""
    if kind.name not in ("none", "log2"):
        raise InputError(
            f"{setting('against_zero', True)} is for log ratios or changes, and these values were "
            f"read as {kind.name}. If they are such, give {setting('kind', 'none')}; for ratios "
            f"without a log, {setting('kind', 'log2')}."
        )
    if settings.scale or settings.impute != "auto":
        other = setting("scale", True) if settings.scale else setting("impute", settings.impute)
        raise InputError(
            f"With {setting('against_zero', True)}, {other} would make chance look like a "
            "difference. Leave it out."
        )


def _learn(
    raw: RawMatrix, variables: Variables, settings: Settings
) -> tuple[Learned, Columns, Fitting]:
    """Make the first pass, and let each step learn from the rows that it holds."""
    usable, n_columns = raw.reasons == "", len(raw.names)
    is_held = evenly_spaced(np.ones(len(usable), bool), n_columns, MAX_HELD_VALUES)
    for wanted in (raw.controls, raw.standards):
        is_held |= False if wanted is None else evenly_spaced(wanted, n_columns, MAX_HELD_VALUES)
    found = survey(raw.data, n_columns, usable, is_held)
    columns = Columns(raw.names, raw.sample_codes, found.columns, raw.baseline, raw.injections)
    design = ColumnDesign.of(variables, raw.sample_codes)
    fitting = Fitting(
        settings, raw.hint, design, raw.ids, found.glimpse, raw.names, raw.controls, raw.standards
    )
    kind, reason = _choose_kind(columns, fitting)
    if variables.against_zero:
        _check_zero_is_kept(kind, settings)
    check_libraries(kind, columns, fitting)

    known = _unlearned(len(usable))
    known["fate"] = np.where(usable, Fate.KEPT, Fate.SET_ASIDE).astype(np.int8)
    held, steps = Slab(found.held, known, np.flatnonzero(is_held)), []
    normaliser = next(one for one in NORMALISERS if one.suits(kind, held, fitting))(kind)
    fitting.log_depths = normaliser.log_depths
    for make in STEPS:
        steps.append(step := normaliser if make is Normaliser else make(kind))
        step.learn(held, columns, fitting)
        if step.informs_later_steps:
            held = step.apply(held, columns)
    return Learned(kind, reason, steps, known), columns, fitting


def _finish_slab(
    learned: Learned,
    columns: Columns,
    fitting: Fitting,
    pack: Callable[[Slab], Packed],
    rows: slice,
    values: Array,
) -> tuple[ByFeature, list[Any], Packed | None]:
    """Return what is now known of a slab's features, each step's part, and its values if any."""
    slab, parts = learned.slab(rows, values), []
    for step in learned.steps:
        parts.append(step.judge(slab, columns, fitting))
        slab = step.apply(slab, columns)
    return slab.known, parts, pack(slab) if len(slab.rows) else None


def _explain_drops(
    raw: RawMatrix, learned: Learned, settings: Settings
) -> tuple[Array, list[Note]]:
    """Give each dropped feature its reason, and list them, with one note for each reason."""
    fates, reasons = learned.known["fate"], raw.reasons.copy()
    for fate, reason in {
        Fate.RARE: why_rare(learned.kind, settings, len(raw.names)),
        Fate.CONSTANT: "constant",
        Fate.OFTEN_MISSING: f"missing in more than {settings.max_missing:.0%} of samples",
        Fate.ALWAYS_MISSING: "missing in every sample",
        Fate.BACKGROUND: f"under {settings.blank_fold:g} times its level in the blanks",
        Fate.UNSTEADY: f"RSD over {settings.max_rsd:g}% in the QCs",
    }.items():
        reasons[fates == fate] = reason
    notes, dropped = list[Note](), np.flatnonzero(~learned.kept)
    for reason, rows in pd.Series(dropped).groupby(reasons[dropped]):
        named = listing(raw.ids.iloc[rows], 3)
        message = f"Dropped {len(rows):,} of {len(fates):,} features ({reason}): {named}."
        is_many = len(rows) > MAX_QUIET_LOSS_OF_FEATURES * (fates != Fate.ALWAYS_MISSING).sum()
        if is_many and fates[rows.iloc[0]] == Fate.OFTEN_MISSING:
            message += f" To test more of them, raise {setting('max_missing')}."
            notes.append(FEATURES_DROPPED.doubt(message, n_features=len(rows)))
        else:
            notes.append(Note("info", message))
    return reasons, notes


def prepare_run(
    raw: RawMatrix,
    variables: Variables,
    settings: Settings,
    pack: Callable[[Slab], Packed],
    receive: Callable[[Packed], None],
) -> PreparedRun:
    """Learn a preparation from `raw`, and apply it.

    Each prepared slab goes through `pack` in its job, and then to `receive`, here and in order.
    """
    learned, columns, fitting = _learn(raw, variables, settings)
    known, parts = [], []
    for own, judged, packed in each_slab(
        raw.data, partial(_finish_slab, learned, columns, fitting, pack)
    ):
        known.append(own)
        parts.append(judged)
        if packed is not None:
            receive(packed)
    learned.known = {name: np.concatenate([own[name] for own in known]) for name in learned.known}
    reasons, dropped = _explain_drops(raw, learned, settings)
    if not learned.kept.any():
        raise InputError(
            f"No feature is left to analyse. {' '.join(note.message for note in dropped)} "
            f"Check the data, or relax {setting('min_count')}, {setting('max_missing')} or "
            f"{setting('kind')}."
        )
    fitting.notes += dropped
    for step, own_parts in zip(learned.steps, zip(*parts, strict=True), strict=True):
        step.conclude(list(own_parts), learned.known, columns, fitting)
    samples = pd.DataFrame(
        {
            "size_factor": 2**columns.offsets if learned.kind.is_linear else 1.0,
            "missing": columns.missing,
            "total": columns.survey["total"],
            "detected": columns.survey["detected"],
            "offset": columns.loadings,
            "reads_kept": columns.reads_kept,
        }
    )
    return PreparedRun(learned, reasons, samples, fitting.tables, fitting.notes)
