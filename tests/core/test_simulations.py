"""A quick, seeded subset of the benchmarks in docs/validation.md."""

from dataclasses import replace

import pytest

from benchmarks import validity
from benchmarks.harness import simulate
from benchmarks.papers.__main__ import PAPERS
from tests.support import shared

QUICK = [
    ("l2-paper", "1", "n=(60, 60, 60), p=100"),
    ("dempster-paper", "1", ""),
    ("dempster-paper", "10", ""),
    ("ahmad-paper", "3", "ϑ=0.4, Σ=I"),
    ("thesis", "4.1", "p=50"),
    ("thesis", "4.2", "p=50"),
    ("thesis", "5.1", "formula"),
    ("thesis", "6.1", ""),
    ("profile-paper", "2", ""),
    ("profile-paper", "3", "formula"),
]


@pytest.mark.parametrize(("paper", "table", "words"), QUICK)
def test_published_cells_are_reproduced(paper, table, words):
    settings = [s for s in PAPERS[paper] if s.table == table and words in s.name]
    assert settings
    for setting, result in zip(
        settings, simulate([s.study(300) for s in settings], 1), strict=True
    ):
        for cell in setting.compare(result):
            assert abs(cell.gap) <= 3, cell


@pytest.mark.parametrize("study", validity.SECTIONS["null-splits"], ids=lambda study: study.name)
def test_the_verdict_keeps_its_level_on_real_null_splits(study):
    shared("all_leukaemia")
    rates = simulate([replace(study, draws=2000)], 1)[0].mean()
    assert 0.035 <= rates["Rejects at 0.05"] <= 0.065
    assert rates["Rejects at 0.01"] <= 0.02
