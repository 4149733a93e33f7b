"""What a run with `--by` found, over the runs of its levels."""

from collections import defaultdict
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from hdmc.report.audit import reproduce_command
from hdmc.report.findings import Findings
from hdmc.report.headline import clause
from hdmc.report.html import render
from hdmc.report.privacy import WITHHELD, Privacy, file_names
from hdmc.report.results import TermKind
from hdmc.report.sections.parts import Listing
from hdmc.report.wording import count, p_equals, probability, series
from hdmc.schemas.manifest import Job
from hdmc.storage.folders import is_run
from hdmc.storage.store import CELL_MIX, Store, read_manifest


def _findings(folder: Path) -> Findings:
    return Findings(Store(folder), read_manifest(folder).settings)


class Overview:
    """Gives the sentences that `Findings` gives of one run. Each level's are safe to send."""

    def __init__(self, store: Store, settings: dict[str, Any]) -> None:
        self.store, self.by, self.alpha = store, settings["by"], settings["alpha"]
        self._hides_samples = settings["no_sample_values"]
        self.rows = store.read("by_levels")
        self.folders = dict(
            self.rows.loc[self.rows["folder"] != "", ["level", "folder"]].to_numpy()
        )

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

    def headline(self) -> str:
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
        doubted = [
            level
            for level, own in self.levels.items()
            if own.qualifications or any(row.overturns or row.reveals for row in own.sheet_changes)
        ]
        if doubted:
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
            level: self._privacy[level].text(f"{own.headline()} {own.which_features()}".strip())
            for level, own in self.levels.items()
        }

    def sentences(self) -> list[str]:
        caveat = (
            "A level that is significant and one that is not need not differ from each other: the "
            "second may only have fewer samples or cells."
        )
        verdicts = (self.rows["p_adjusted"] <= self.alpha).groupby(self.rows["term"]).nunique()
        return list(filter(None, [self.mix_sentence(), caveat * bool(verdicts.max() > 1)]))

    def warnings(self) -> list[str]:
        """The warnings of the whole, why each level was skipped, and the levels' own, each once."""
        privacy = next(iter(self._privacy.values()))
        notes = self.store.read("notes").query("level == 'warning'")["message"]
        skipped = self.rows[self.rows["skipped"] != ""]
        own_warnings = defaultdict(list)
        for level, own in self.levels.items():
            for warning in own.warnings():
                own_warnings[self._privacy[level].message(warning)].append(level)
        return [
            *map(privacy.message, notes),
            *(
                f"{row.level} was skipped: {WITHHELD if self._hides_samples else row.skipped}"
                for row in skipped.itertuples()
            ),
            *(
                f"In {'every level' if len(named) == len(self.levels) else series(named)}: {text}"
                for text, named in own_warnings.items()
            ),
        ]

    def listing(self) -> Listing:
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


def findings_of(store: Store, settings: dict[str, Any]) -> Findings | Overview:
    """What any run of an analysis found."""
    return Overview(store, settings) if settings.get("by") else Findings(store, settings)


def render_overview(run: Overview, job: Job) -> str:
    """Fill the page over the levels, which links to each one's report."""
    return render(
        "overview.html.j2",
        run=run,
        job=job,
        matrix=file_names(job)["matrix"],
        mix_folder=CELL_MIX,
        command=reproduce_command(job),
    )
