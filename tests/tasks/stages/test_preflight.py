"""What a late stage would refuse is refused by `hdmc check`, and early by `hdmc run`."""

import pytest
from click.testing import CliRunner

from hdmc import InputError
from hdmc._cli.analysis import check
from tests.tasks.stages.test_samples import matrix, sheet

IDS = "abcdefgh"
SHEET = sheet(IDS, "AAAABBBB", batch=list("pqpqpqpq"), age=[3, 1, 4, 1, 5, 9, 2, 6])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"resamples": 0, "block": "batch"}, "Leave out --resamples 0"),
        ({"resamples": 0, "covariate": "age"}, "Leave out --resamples 0"),
        ({"alpha": 0.01, "feature_resamples": 19}, "need 100 resamples"),
        ({"contrast": "A - A"}, "zero|cancel"),
    ],
)
def test_settings_that_cannot_work_are_refused(read, settings, message):
    with pytest.raises(InputError, match=message):
        read(matrix(IDS), SHEET, group="group", **settings)


@pytest.mark.parametrize(
    ("members", "settings", "message"),
    [
        ("no\tsuch", {}, "no gene set"),
        ("v\tw", {"exclude": ["v", "w"]}, "no gene set"),
        ("v\tw", {"resamples": 0}, "tested by resampling"),
    ],
)
def test_gene_sets_that_cannot_be_tested_are_refused(read, tmp_path, members, settings, message):
    (tmp_path / "sets.gmt").write_text(f"set\t\t{members}\n")
    with pytest.raises(InputError, match=message):
        read(matrix(IDS), SHEET, group="group", gene_sets=tmp_path / "sets.gmt", **settings)


def test_groups_of_copies_are_refused(read):
    copies = matrix("ab")[list("aaaabbbb")].set_axis(list(IDS), axis=1)
    with pytest.raises(InputError, match="no variation within any group"):
        read(copies, SHEET, group="group")


def test_check_refuses_a_destination_that_run_would(tmp_path):
    matrix(IDS).to_csv(tmp_path / "m.csv")
    SHEET.to_csv(tmp_path / "s.csv")
    words = [tmp_path / "m.csv", "--samples", tmp_path / "s.csv", "--group", "group"]
    result = CliRunner().invoke(check, [*map(str, words), "--out", str(tmp_path)])
    assert "is not an hdmc run" in str(result.exception)
