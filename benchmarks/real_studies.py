"""The real studies on which warnings are measured, and a quick way to run one."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks.harness import ROOT
from benchmarks.populations import SHARED
from hdmc._api import configure
from hdmc._cli import hdmc as commands
from hdmc._cli.options import given
from hdmc.storage.memory import sharing_reads
from hdmc.storage.store import Store
from hdmc.storage.workspace import building
from hdmc.tasks.pipeline import run_stage, stages_for
from hdmc.tasks.stages.report import kept_answer

FORMATS = SHARED / "formats"


class RealStudy(NamedTuple):
    """The words after `hdmc run`, and any features that are known to change."""

    name: str
    words: list[str]
    markers: tuple[str, ...] = ()


class Finding(NamedTuple):
    """`listed` has the q-value of each significant feature, the smallest first."""

    headline: str
    sentences: str
    is_qualified: bool
    warnings: pd.DataFrame
    listed: pd.Series
    tables: dict[str, pd.DataFrame]


def _in(folder: Path, *options: str) -> list[str]:
    return [str(folder / "matrix.csv.gz"), "--samples", str(folder / "samples.csv"), *options]


def real_studies() -> Iterator[RealStudy]:
    yield RealStudy("demo", _in(ROOT / "hdmc/data/srbct", "--group", "tumour"))
    yield RealStudy("cerebellum", _in(SHARED / "cerebellum_counts", "--group", "time"))
    yield RealStudy("yeast", _in(SHARED / "yeast", "--group", "genotype"))
    yield RealStudy("ALL", _in(SHARED / "all_leukaemia", "--group", "lineage"))
    gct, cls = FORMATS / "Leukemia_hgu95av2.gct", FORMATS / "Leukemia.cls"
    yield RealStudy("ALL against AML", [str(gct), "--samples", str(cls)])
    proteins, sheet = FORMATS / "cd34.proteinGroups.txt", FORMATS / "cd34.exp_design.txt"
    yield RealStudy("cd34", [str(proteins), "--samples", str(sheet), "--group", "condition"])
    for path in sorted(SHARED.glob("pathways/*/truth.json")):
        truth = json.loads(path.read_text())
        words = _in(path.parent, *truth["options"])
        yield RealStudy(path.parent.name, words, tuple(truth["markers"]))
    for path in sorted(SHARED.glob("truth/*/truth.csv")):
        yield RealStudy(path.parent.name, _in(path.parent, "--group", "group"))


@sharing_reads()
def finding_of(words: list[str], *tables: str) -> Finding:
    """Run as far as the answer, with few resamples for the features' intervals."""
    with tempfile.TemporaryDirectory() as folder:
        quick = ["--feature-resamples", "19", "--threads", "1", "--out", f"{folder}/run"]
        with commands.commands["run"].make_context("run", [*words, *quick]) as context:
            config = configure(context.params.pop("config"), given(context.params))
        with building(config) as workspace:
            for stage in stages_for(config):
                run_stage(stage.name, workspace.folder)
                if stage.name == "answer":
                    break
            store = Store(workspace.folder)
            answer, notes = kept_answer(store), store.read("notes")
            effects = store.read("feature_effects", ["feature", "q_value"])
            listed = effects.query("q_value <= 0.05").groupby("feature")["q_value"].min()
            return Finding(
                answer.headline,
                " ".join(answer.sentences),
                answer.is_qualified,
                notes.query("level == 'warning'"),
                listed.sort_values(),
                {name: store.read(name) for name in tables if store.has(name)},
            )
