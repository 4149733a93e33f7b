"""What a run with `--by` found, over the runs of its levels."""

from collections import defaultdict
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from hdmc.report.answer import Answer, Concern, Listing
from hdmc.report.answering import answer_of
from hdmc.report.audit import reproduce_command
from hdmc.report.findings import Findings
from hdmc.report.headline import clause, headline, is_qualified
from hdmc.report.html import render
from hdmc.report.privacy import WITHHELD, Privacy, file_names
from hdmc.report.results import TermKind
from hdmc.report.summaries import known_cells
from hdmc.report.triage import triage
from hdmc.report.wording import count, p_equals, probability, series
from hdmc.schemas.manifest import Job
from hdmc.storage.folders import is_run
from hdmc.storage.store import CELL_MIX, Store, read_manifest
from hdmc_core.blockwise import Bearing, Check, Topic

LEVEL_SKIPPED = Check(
    "level-skipped",
    Topic.DESIGN,
    Bearing.VERDICT,
    meaning="A level of --by could not be analysed.",
    harmless="That level is not of interest.",
    action="Mend the cause that is given, or merge small levels.",
)


def _findings(folder: Path) -> Findings:
    return Findings(Store(folder), read_manifest(folder).settings)


class Overview:
    """Gives the `Answer` over the levels, which is safe to send."""

    def __init__(self, store: Store, settings: dict[str, Any]) -> None:
        self.store, self.by, self.alpha = store, settings["by"], settings["alpha"]
        self._hides_samples = settings["no_sample_values"]
        self.rows = store.read("by_levels")
        analysed = self.rows[self.rows["folder"] != ""]
        self.folders = dict(analysed[["level", "folder"]].to_numpy())

    @cached_property
    def levels(self) -> dict[str, Findings]:
        return {level: _findings(self.store.folder / own) for level, own in self.folders.items()}

    @cached_property
    def mix(self) -> Findings | None:
        folder = self.store.folder / CELL_MIX
        return _findings(folder) if is_run(folder) else None

    @cached_property
    def _privacy(self) -> dict[str, Privacy]:
        runs = self.levels.items()
        return {level: Privacy(own, read_manifest(own.store.folder)) for level, own in runs}

    def _claim(self, kind: TermKind, rows: pd.DataFrame) -> str:
        what = clause(self.levels[rows["level"].iloc[0]], kind, groups="groups")
        shown = rows[rows["p_adjusted"] <= self.alpha].sort_values("p_adjusted", kind="stable")
        among = f"{count(len(rows), 'level')} of {self.by}"
        if shown.empty:
            least = p_equals(rows["p_adjusted"].min())
            return f"The data do not show that the {what} in any of {among} (adjusted {least})."
        named = (f"{row.level} ({p_equals(row.p_adjusted)})" for row in shown.itertuples())
        return f"The {what} in {len(shown)} of {among}, adjusted for their number: {series(named)}."

    def _headline(self) -> str:
        """The main term, any other that is found, and whatever qualifies them."""
        kinds: dict[str, TermKind] = {}
        for own in self.levels.values():
            kinds |= {own.group: "groups"} if own.group else {}
            kinds |= {row.term: kind for kind, row in own.terms.items()}
        main, parts = next(iter(self.levels.values())).main_kind, []
        for term, rows in self.rows.dropna(subset="p_value").groupby("term", sort=False):
            kind = kinds[str(term)]
            if kind == main or (kind != "factor" and rows["p_adjusted"].min() <= self.alpha):
                parts.append(self._claim(kind, rows))
        if doubted := [level for level, run in self.levels.items() if is_qualified(run)]:
            parts.append(f"The finding is qualified in {series(doubted)}: see the warnings.")
        if len(skipped := self.rows["level"][self.rows["skipped"] != ""]):
            parts.append(f"{series(skipped)} could not be analysed.")
        return " ".join(parts) or f"No test could run in any level of {self.by}."

    def mix_sentence(self) -> str:
        if (mix := self.mix) is None:
            return ""
        rows = {"groups": mix.overall} if mix.overall else {}
        claims = [
            f"{'follows' if row.p_value <= self.alpha else 'is not shown to follow'} "
            f"{getattr(row, 'term', mix.group)} ({p_equals(row.p_value)})"
            for row in (rows | mix.terms).values()
        ]
        names = mix.feature_names["name"]
        patterns = mix.patterns(mix.group or mix.trend).items()
        moved = "; ".join(f"{series(names[own])}: {pattern}" for pattern, own in patterns)
        which = f" By share, {moved}. As one share rises, the others must fall." if moved else ""
        return f"The mix of {self.by} {series(claims)}.{which}"

    def level_sentences(self) -> dict[str, str]:
        """Each level's own headline, which is not adjusted for the others."""
        return {
            level: self._privacy[level].text(f"{headline(own)} {own.which_features()}".strip())
            for level, own in self.levels.items()
        }

    def _sentences(self) -> list[str]:
        caveat = (
            "A level that is significant and one that is not need not differ from each other: the "
            "second may only have fewer samples or cells."
        )
        verdicts = (self.rows["p_adjusted"] <= self.alpha).groupby(self.rows["term"]).nunique()
        return list(filter(None, [self.mix_sentence(), caveat if verdicts.max() > 1 else ""]))

    def _warnings(self) -> list[Concern]:
        """The warnings of the whole, why each level was skipped, and the levels' own, each once."""
        privacy = next(iter(self._privacy.values()))
        warnings = list(map(privacy.warning, triage(self.store.read("notes")).warnings))
        for row in self.rows[self.rows["skipped"] != ""].itertuples():
            text = f"{row.level} was skipped: {WITHHELD if self._hides_samples else row.skipped}"
            warnings.append(Concern(LEVEL_SKIPPED.code, Topic.DESIGN, Bearing.VERDICT, text, ""))
        levels_of = defaultdict(list)
        for level, run in self.levels.items():
            for warning in run.shown.warnings:
                levels_of[self._privacy[level].warning(warning)].append(level)
        for warning, named in levels_of.items():
            where = "every level" if len(named) == len(self.levels) else series(named)
            warnings.append(warning._replace(message=f"In {where}: {warning.message}"))
        return warnings

    def _listing(self) -> Listing:
        header = ["Level", "Term", ">Samples", ">Features", ">p", ">Adjusted p", ">Significant"]
        rows = [
            [
                *(row.level, row.term, f"{row.samples:,}", f"{row.features:,}"),
                *(probability(row.p_value), probability(row.p_adjusted)),
                f"{row.significant_features:,}",
            ]
            for row in self.rows[self.rows["skipped"] == ""].itertuples()
        ]
        return Listing("", header, rows)

    def answer(self) -> Answer:
        """Its p-value is the main term's smallest, adjusted over the levels."""
        tested = self.rows.dropna(subset="p_value")
        main = tested[tested["term"].isin(tested["term"][:1])]
        rows = self.rows.assign(name=self.rows["level"] + ": " + self.rows["term"])
        return Answer(
            headline=self._headline(),
            tests=[self._listing()],
            sentences=self._sentences(),
            warnings=self._warnings(),
            numbers={
                "p_value": main["p_adjusted"].min() if len(main) else None,
                "alpha": self.alpha,
                "levels": list(map(known_cells, rows.drop(columns="skipped").to_dict("records"))),
            },
        )


def answer_in(folder: Path) -> Answer:
    """The answer of a finished run of an analysis, from its tables."""
    store, settings = Store(folder), read_manifest(folder).settings
    if settings["by"]:
        return Overview(store, settings).answer()
    return answer_of(Findings(store, settings))


def render_overview(run: Overview, answer: Answer, job: Job) -> str:
    """Fill the page over the levels, which links to each one's report."""
    return render(
        "overview.html.j2",
        run=run,
        answer=answer,
        job=job,
        matrix=file_names(job)["matrix"],
        mix_folder=CELL_MIX,
        command=reproduce_command(job),
    )
