"""Stated designs, from the options to the tables, on the studies in tests/cases."""

import numpy as np
import pandas as pd
import pytest

import hdmc
import hdmc_core as hd
from hdmc._api import configure
from hdmc._cli import hdmc as command_line
from hdmc.schemas.config import make_config
from hdmc.storage.identity import describe_job
from hdmc.storage.run_data import RunData
from hdmc.storage.store import SCRATCH, Store
from hdmc.tasks.pipeline import REPORT_STAGES, perform, stages_for
from hdmc_core import InputError
from tests.reading import read_input
from tests.support import ROOT, one

CASES = ROOT / "tests" / "cases"
RESPONSE = "response: (drug_post-drug_pre)-(plac_post-plac_pre)"
# Of the 462 ways to split 12 change scores into 6 + 6, the true one is the most extreme.
RESPONSE_P = 1 / 462


def files(case):
    return {"matrix": CASES / case / "matrix.csv", "samples": CASES / case / "samples.csv"}


def frames(case):
    matrix, sheet = (pd.read_csv(path, index_col=0) for path in files(case).values())
    return matrix.T, sheet


def distance_test(store, table="global", **keys):
    """The row whose p-value the cases state. The verdict, which also uses features, must agree."""
    rows = store.read(table)
    row, verdict = one(rows, method="resampling", **keys), one(rows, primary=True, **keys)
    assert (verdict["p_value"] <= 0.05) == (row["p_value"] <= 0.05)
    return row


@pytest.fixture
def tables(tmp_path_factory):
    """Run every stage but the report."""

    def run(case, **settings):
        config, folder = make_config(files(case) | settings), tmp_path_factory.mktemp("tables")
        for name in (SCRATCH, "tables"):
            (folder / name).mkdir()
        store = Store(folder)
        for stage in stages_for(config)[: -len(REPORT_STAGES)]:
            store.note_all(perform(stage, config, folder).notes)
        return store

    return run


def test_mice_sampled_three_times_count_once(tables):
    store = tables("repeated-samples-unflagged", group="group", subject="mouse")
    x, sheet = frames("repeated-samples-unflagged")
    means = hd.summarize(x.groupby(sheet["mouse"]).mean(), sheet.groupby("mouse")["group"].first())
    expected = one(hd.manova(means), primary=True)
    assert distance_test(store)["statistic"] == pytest.approx(expected["statistic"])
    assert distance_test(store)["p_value"] == pytest.approx(0.61, abs=0.02)


@pytest.mark.parametrize("average", [None, "biopsy"])
def test_repeated_injections_of_paired_biopsies_count_once(tables, average):
    store = tables("block-with-repeats", group="group", subject="patient", average=average)
    assert distance_test(store)["p_value"] == pytest.approx(0.22, abs=0.02)


def test_arm_by_time_is_the_test_of_change_scores(tables):
    store = tables("arm-by-time", group="arm", factor="visit", subject="subject")
    interaction = distance_test(store, "terms", term="arm:visit")
    assert interaction["p_value"] == pytest.approx(RESPONSE_P)
    assert interaction["tested_against"] == "within subjects"
    assert set(store.read("within_levels")["level"]) == {"pre", "post"}


def test_a_block_that_lies_within_the_arms_is_stored_as_the_subject(tables):
    store = tables("arm-by-time", group="group", block="subject", contrast=RESPONSE)
    assert distance_test(store, "contrasts")["p_value"] == pytest.approx(RESPONSE_P)
    variables = RunData(store).variables
    assert variables.subject.name == "subject" and variables.nuisance.columns.empty


@pytest.mark.parametrize(
    ("term", "design"),
    [
        ("i", {"group": "group", "contrast": "i: (ko_drug-ko_veh)-(wt_drug-wt_veh)"}),
        ("genotype:treatment", {"group": "genotype", "factor": "treatment"}),
    ],
)
def test_an_interaction_has_its_own_features(tables, term, design):
    effects = tables("interaction-features", **design).read("term_effects")
    sizes = effects[effects["term"] == term].set_index("feature")["difference"].abs()
    responding = ["g001", "g002", "g003", "g004"]
    assert sorted(sizes[responding]) == pytest.approx([2.49, 2.52, 2.59, 2.81], abs=0.006)
    assert sizes.drop(responding).max() < 1.06


def test_a_trend_needs_no_groups(tables):
    store = tables("continuous-predictor", trend="age")
    assert distance_test(store, "terms", term="age")["p_value"] == pytest.approx(0.0001)
    x, sheet = frames("continuous-predictor")
    slopes = np.polyfit(sheet["age"][x.index], x, 1)[0]
    np.testing.assert_allclose(store.read("term_effects")["difference"], slopes)
    assert not any(map(store.has, ["global", "pairwise", "classifier", "feature_effects"]))


def test_where_is_a_sheet_cut_by_hand(tables):
    chosen = tables("one-tissue", group="group", where="tissue=liver")
    by_hand = tables("one-tissue", group="group", samples=CASES / "one-tissue/liver_only.csv")
    pd.testing.assert_frame_equal(chosen.read("pairwise"), by_hand.read("pairwise"))
    assert one(chosen.read("distances"), primary=True)["effect_size"] == pytest.approx(
        1.28, abs=0.01
    )
    assert "Kept 8 of 24 samples by --where tissue=liver." in [n.message for n in chosen.notes]


def test_both_blocks_are_adjusted_for(tables):
    store = tables("second-block-dropped", group="group", block=["hospital", "sex"])
    assert distance_test(store)["p_value"] == pytest.approx(0.46, abs=0.02)


def test_a_coded_batch_draws_a_warning_whatever_its_name(read, tables):
    x, sheet = frames("coded-batch-as-slope")
    for name in ("batch", "x7"):
        renamed = sheet.rename(columns={"batch": name})
        assert f"--block {name}" in read(x.T, renamed, group="group", covariate=name).warnings
    measured = sheet.assign(batch=np.arange(len(sheet)) + 30).rename(columns={"batch": "age"})
    assert "--block" not in read(x.T, measured, group="group", covariate="age").warnings
    store = tables("coded-batch-as-slope", group="group", block="batch")
    assert distance_test(store)["p_value"] == pytest.approx(0.72, abs=0.02)


def test_the_classifier_joins_labels_by_id():
    x, sheet = frames("classifier-series-by-position")
    predicted = hd.DistanceClassifier().fit(x, sheet["group"]).predict(x)
    assert list(predicted) == ["high"] * 6 + ["low"] * 6


@pytest.mark.parametrize(
    ("labels", "zero_first", "first", "warning"),
    [
        ("1 1 1 0 0 0", False, "tumour", "1 = tumour, 0 = normal"),
        ("1 1 1 0 0 0", True, "normal", "1 = normal, 0 = tumour"),
        ("2 2 2 1 1 1", False, "tumour", "2 = tumour, 1 = normal"),
        ("0 0 0 1 1 1", False, "tumour", None),
    ],
)
def test_cls_labels_that_two_rules_name_differently(read, labels, zero_first, first, warning):
    classes = (CASES / "cls-order/rev.cls").read_text().replace("1 1 1 0 0 0", labels)
    found = read(CASES / "cls-order/a.gct", classes, cls_zero_first=zero_first)
    assert found.samples["group"].iloc[0] == first
    assert warning in found.warnings if warning else "GSEA" not in found.warnings


@pytest.mark.parametrize(
    ("case", "settings", "advice"),
    [
        (
            "continuous-predictor",
            {"group": "age"},
            "give --trend age in place of --group. For a curve",
        ),
        ("continuous-predictor", {"trend": "age", "control": "31"}, "leave out --control"),
        ("continuous-predictor", {"trend": "age", "resamples": 0}, "Leave out --resamples 0"),
        ("interaction-features", {"group": "genotype,treatment"}, "--factor treatment"),
        ("one-tissue", {"exclude": "tissue=lung"}, "--where COLUMN=A,B"),
        ("one-tissue", {"where": "tissue"}, "such as tissue=liver,lung"),
        ("one-tissue", {"where": "organ=liver"}, "no column 'organ' for --where"),
        ("one-tissue", {"where": "tissue=livr"}, "asks for 'livr', but 'tissue' has"),
        ("one-tissue", {"where": ["tissue=liver", "tissue=lung"]}, "--where tissue=liver,lung"),
        ("one-tissue", {"trend": "tissue"}, "--trend needs numbers"),
        ("arm-by-time", {"where": ["arm=drug", "group=plac_pre"]}, "no sample meets all"),
        ("arm-by-time", {"group": "arm", "factor": "arm"}, "Give it one role"),
        ("arm-by-time", {"group": "arm", "block": "visit,subject"}, "--block visit --block subj"),
        ("arm-by-time", {"group": "arm", "factor": "visit", "average": "subject"}, "--subject sub"),
    ],
)
def test_a_refusal_names_the_mend(case, settings, advice):
    with pytest.raises(InputError, match=advice):
        read_input(**files(case), **settings)


def test_where_comes_before_the_other_checks_of_samples(read):
    x, sheet = frames("one-tissue")
    others = sheet.index[sheet["tissue"] != "liver"]
    x.loc[others[0]] = np.nan
    sheet.loc[others[1:4], "group"] = ["CTL", "stray", "trt"]
    sheet.loc[others[3], "tissue"] = "Liver"
    found = read(x.T, sheet, group="group", where="tissue=liver")
    assert len(found.samples) == 8
    assert f"another letter case or spacing: '{others[3]}'" in found.warnings


@pytest.mark.parametrize("samples_as_rows", [True, False])
def test_design_columns_in_the_matrix_are_not_features(read, samples_as_rows):
    x, sheet = frames("continuous-predictor")
    labels = sheet.assign(donor=np.arange(40) // 2, ward=np.arange(40) // 20, a=[1, 2] * 20)
    table = labels.assign(b=[1, 1, 2, 2] * 10).join(x)
    design = {"trend": "age", "subject": "donor", "where": "ward=1", "block": ["a", "b"]}
    found = read(table if samples_as_rows else table.astype(object).T, **design)
    pd.testing.assert_frame_equal(found.prepared, x.loc[sheet.index[20:]].T, check_names=False)


def test_a_single_block_keeps_its_type_and_the_runs_identity():
    as_text, as_list = (make_config(files("one-tissue") | {"block": b}) for b in ("x", ["x"]))
    assert (as_list.block, as_list.blocks) == ("x", ("x",))
    assert describe_job(as_text).identity == describe_job(as_list).identity


@pytest.mark.parametrize(
    "line",
    [
        "check m.csv --group a --group b",
        "run m.csv --seed=1 --seed 2",
        "calibrate run --draws 20 --draws 30",
        "scan inbox --out a --out b",
    ],
)
def test_a_repeated_option_warned_of_and_the_last_wins(line, monkeypatch, capsys):
    name, *words = line.split()
    received = {}
    monkeypatch.setattr(command_line.commands[name], "callback", received.update)
    command_line([name, *words], standalone_mode=False)
    assert str(received[words[-2].lstrip("-")]) == words[-1]
    (warning,) = capsys.readouterr().err.splitlines()
    assert warning.startswith(f"Warning: {words[-2]} is given 2 times")
    assert ("--factor" in warning) == (words[-2] == "--group")


def test_settings_files_state_conditions_and_refuse_repeats(tmp_path):
    path = tmp_path / "hdmc.yaml"
    path.write_text("matrix: m\nwhere:\n  tissue: [liver, 'a,b']\n  sex: F\n")
    assert configure(path, {}).conditions() == [("tissue", ["liver", "a,b"]), ("sex", ["F"])]
    path.write_text("matrix: m\ncontrast:\n  c: A-B\n  c: A-C\n")
    with pytest.raises(InputError, match="line 4: 'c' is set twice"):
        configure(path, {})


def test_a_run_with_subjects_predicts_from_their_means_and_counts_them(cli, tmp_path):
    case = "repeated-samples-unflagged"
    x, sheet = frames(case)
    dropped = sheet.index[[0, 1, 4]].tolist()
    settings = {"group": "group", "subject": "mouse", "exclude": dropped, "no_features": True}
    run = hdmc.analyze(files(case) | settings, out=tmp_path / "run", direct=True)
    kept = sheet.drop(dropped)
    means = x.loc[kept.index].groupby([kept["group"], kept["mouse"]]).mean()
    first, second = (
        ((x - units.mean()) ** 2).sum(axis=1) - units.var().sum() / len(units)
        for _, units in means.groupby(level=0)
    )
    predicted = hdmc.predict(run, files(case)["matrix"])
    np.testing.assert_allclose(predicted["margin"], (first - second).abs())
    assert "by subjects per group" in cli("power", run, "--size", 4).out
    assert "Whole subjects" in cli("calibrate", run, "--draws", 20).out
    assert cli("verify", run, "--recompute").status == 0


def test_what_follows_a_run_without_groups(cli, tmp_path):
    inputs = files("continuous-predictor")
    run = hdmc.analyze(inputs, trend="age", out=tmp_path / "run", direct=True)
    for refused in (cli("predict", run, inputs["matrix"]), cli("power", run)):
        assert refused.status == 2 and "has no groups" in refused.err
    assert cli("calibrate", run, "--draws", 20).status == 0
    assert cli("verify", run, "--recompute").status == 0


def test_calibration_judges_the_method_that_gave_the_verdict(cli, tmp_path):
    settings = {"group": "group", "resamples": 0, "no_features": True}
    run = hdmc.analyze(files("one-tissue") | settings, out=tmp_path / "run", direct=True)
    printed = cli("calibrate", run, "--draws", 20).out
    assert "The verdict (ahmad_chi2" in printed and "resampling" not in printed
