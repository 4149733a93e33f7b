import numpy as np
import pandas as pd
import pytest

import hdmc
import hdmc_core as hd
from tests.support import notes_of


def brute_scores(train, groups, new):
    """Samples × groups, from features × samples frames."""
    scores = {}
    for label, members in train.T.groupby(groups):
        scores[label] = (new.sub(members.mean(), axis=0) ** 2).sum() - members.var().sum() / len(
            members
        )
    return pd.DataFrame(scores)


def assert_agrees(table, scores, rtol=1e-7):
    assert table["predicted"].tolist() == scores.idxmin(axis=1).tolist()
    np.testing.assert_allclose(table["margin"], np.diff(np.sort(scores, axis=1))[:, 0], rtol)


@pytest.fixture(scope="module")
def trained(srbct, tmp_path_factory):
    (x, sheet), folder = srbct, tmp_path_factory.mktemp("trained")
    is_train = sheet["split"] == "train"
    x[is_train].T.to_csv(folder / "train.csv")
    sheet[is_train].to_csv(folder / "sheet.csv")
    run = hdmc.analyze(
        matrix=folder / "train.csv",
        samples=folder / "sheet.csv",
        group="tumour",
        out=folder / "run",
        direct=True,
        no_features=True,
    )
    return run, x[is_train].T, sheet["tumour"], x[~is_train].T


@pytest.mark.parametrize("transposed", [False, True])
def test_held_out_tumours_agree_with_brute_force(cli, tmp_path, trained, transposed):
    run, train, groups, new = trained
    shuffled = new.sample(frac=1, random_state=0)
    (shuffled.T if transposed else shuffled).to_csv(tmp_path / "new.csv")
    result = cli("predict", run, "new.csv", "--out", "out.csv")
    assert (result.status, len(result.out.splitlines())) == (0, 21)
    assert_agrees(pd.read_csv(tmp_path / "out.csv"), brute_scores(train, groups, new))


def test_missing_features_are_reported_and_too_many_refused(tmp_path, trained):
    run, train, groups, new = trained
    new[100:].to_csv(tmp_path / "new.csv")
    table = hdmc.predict(run, tmp_path / "new.csv")
    assert "100 of the run's 2,308 features are missing" in notes_of(table)
    assert_agrees(table, brute_scores(train[100:], groups, new[100:]))
    new[:100].to_csv(tmp_path / "new.csv")
    with pytest.raises(hdmc.InputError, match="2,208 of the run's 2,308"):
        hdmc.predict(run, tmp_path / "new.csv")


def test_one_sample_on_another_scale_is_warned_of(tmp_path, trained):
    np.exp(trained[3].iloc[:, :1] + 3).to_csv(tmp_path / "new.csv")
    assert "Unlike every group" in notes_of(hdmc.predict(trained[0], tmp_path / "new.csv"))


@pytest.mark.parametrize("transform", ["counts", "clr", "log2"])
def test_the_runs_own_samples_are_prepared_as_the_run_prepared_them(tmp_path, transform):
    rng, groups = (
        np.random.default_rng(0),
        pd.Series(list("AAAABBBB"), list("pqrstuvw"), name="group"),
    )
    counts = pd.DataFrame(
        rng.poisson(rng.gamma(0.7, 90, (300, 1)) * np.arange(1, 9)), columns=groups.index
    )
    counts = counts.add_prefix("g", axis=0)
    if transform != "clr":  # there a new sample's gaps are filled before it is centred
        counts = counts.mask(rng.random(counts.shape) < 0.02)
    counts.to_csv(tmp_path / "m.csv")
    counts[["q", "v"]][::-1].to_csv(tmp_path / "new.csv")
    groups.to_csv(tmp_path / "s.csv")
    run = hdmc.analyze(
        matrix=tmp_path / "m.csv",
        samples=tmp_path / "s.csv",
        out=tmp_path / "run",
        direct=True,
        transform=transform,
        depth="ignore",
        scale=True,
        classifier="distance",
    )
    prepared = hdmc.read_table(run, "matrix")
    assert_agrees(
        hdmc.predict(run, tmp_path / "new.csv"),
        brute_scores(prepared, groups, prepared[["q", "v"]]),
    )
    assert "far smaller" not in notes_of(hdmc.predict(run, tmp_path / "m.csv"))
    if transform != "clr":
        np.log2(counts + 1).to_csv(tmp_path / "logs.csv")
        assert "If they are logs" in notes_of(hdmc.predict(run, tmp_path / "logs.csv"))


def test_a_nearly_empty_sample_is_named(tmp_path, trained):
    new = trained[3].iloc[:, :3].set_axis(list("abc"), axis=1)
    new.assign(b=new["b"][:100]).to_csv(tmp_path / "new.csv")
    assert "Most values of 'b' were" in notes_of(hdmc.predict(trained[0], tmp_path / "new.csv"))


@pytest.mark.parametrize("scale", [False, True])
def test_log_ratios_of_run_and_batch_are_centred_on_the_shared_taxa(tmp_path, scale):
    rng = np.random.default_rng(0)
    groups = pd.Series(list("AB") * 12, [f"s{i}" for i in range(24)], name="group")
    # The 120 taxa that the batch lacks are abundant, and more so in B.
    levels = rng.normal(5, 0.4, (300, 24))
    levels[:120] += 2 + (groups == "B").to_numpy()
    levels[120:160] += 0.8 * (groups == "B").to_numpy()
    counts = pd.DataFrame(rng.poisson(np.exp(levels)), columns=groups.index).add_prefix("t", axis=0)
    train, new = counts.iloc[:, :16], counts.iloc[120:, 16:]
    train.to_csv(tmp_path / "m.csv")
    new[::-1].to_csv(tmp_path / "new.csv")
    groups[:16].to_csv(tmp_path / "s.csv")
    run = hdmc.analyze(
        matrix=tmp_path / "m.csv",
        samples=tmp_path / "s.csv",
        out=tmp_path / "run",
        direct=True,
        transform="clr",
        normalise="median",
        depth="ignore",
        scale=scale,
        classifier="distance",
    )

    def clr(table):
        return np.log(table) - np.log(table).mean()

    unit = clr(train).std(axis=1)[120:] if scale else 1
    table = hdmc.predict(run, tmp_path / "new.csv")
    expected = brute_scores(clr(train[120:]).div(unit, axis=0), groups, clr(new).div(unit, axis=0))
    assert_agrees(table, expected)
    assert table["predicted"].tolist() == groups[16:].tolist()


def _run_on(folder, table, groups, **settings):
    table.to_csv(folder / "m.csv")
    groups.to_csv(folder / "s.csv")
    paths = {"matrix": folder / "m.csv", "samples": folder / "s.csv", "out": folder / "run"}
    return hdmc.analyze(paths, direct=True, no_features=True, resamples=99, **settings)


GROUPS = pd.Series(list("AAAAABBBBB"), [f"s{i}" for i in range(10)], name="group")


def _log_normal(mean, spread):
    rng = np.random.default_rng(1)
    logs = rng.normal(mean, spread, (200, 1)) + rng.normal(0, 0.2, (200, 10))
    logs[:40, 5:] += rng.choice([-1, 1], (40, 1))
    return pd.DataFrame(np.exp(logs), columns=GROUPS.index).add_prefix("f", axis=0)


@pytest.mark.parametrize("transform", ["clr", "log2"])
def test_thinning_loading_and_fills_at_the_limit_are_repeated(tmp_path, transform):
    table = _log_normal(2, 1.5) * np.repeat([1, 4], 5)
    table = table.round() if transform == "clr" else table.mask(table < 2)
    to_one_depth = {"depth": "match", "normalise": "median"} if transform == "clr" else {}
    run = _run_on(tmp_path, table, GROUPS, transform=transform, **to_one_depth)
    facts = hdmc.read_table(run, "preparation").iloc[0]
    assert facts["thinned_to"] or (facts["normalised"] and facts["impute"] == "limit")
    table[["s7", "s1"]].to_csv(tmp_path / "new.csv")
    prepared = hdmc.read_table(run, "matrix")
    expected = brute_scores(prepared, GROUPS, prepared[["s7", "s1"]])
    # The fills at the limit are drawn anew.
    tolerance = 0.05 if transform == "log2" else 1e-7
    assert_agrees(hdmc.predict(run, tmp_path / "new.csv"), expected, tolerance)


@pytest.mark.parametrize("gap", [np.nan, 0])
def test_gaps_do_not_move_the_centre_of_a_new_samples_log_ratios(tmp_path, gap):
    table = _log_normal(8, 1.5).round()
    run = _run_on(tmp_path, table, GROUPS, transform="clr", normalise="median", depth="ignore")
    prepared = hdmc.read_table(run, "matrix")
    abundant = table.mean(axis=1).nlargest(60).index
    new = table[["s1", "s7"]].copy()
    new.loc[abundant] = gap
    new.to_csv(tmp_path / "new.csv")
    filled = np.log(table[["s1", "s7"]]).drop(abundant)
    usual = prepared.mean(axis=1)[abundant]
    filled -= (filled.sum() + usual.sum()) / len(filled)
    filled = pd.concat([filled, pd.DataFrame({"s1": usual, "s7": usual})]).loc[table.index]
    np.testing.assert_allclose(filled.sum(), 0, atol=1e-8)
    assert_agrees(hdmc.predict(run, tmp_path / "new.csv"), brute_scores(prepared, GROUPS, filled))


def test_a_run_with_a_signature_predicts_as_the_estimator_does_and_says_so(tmp_path):
    rng, groups = np.random.default_rng(0), np.repeat(["A", "B"], 8)
    train, new = (pd.DataFrame(rng.standard_normal((600, 16))).add_prefix("s") for _ in range(2))
    for table in (train, new):
        table.iloc[:3, 8:] += 3
        table.index = pd.Index([f"g{j}" for j in range(600)], name="gene")
    train.to_csv(tmp_path / "train.csv")
    pd.DataFrame({"sample": train.columns, "group": groups}).to_csv(tmp_path / "s.csv", index=False)
    files = {"matrix": tmp_path / "train.csv", "samples": tmp_path / "s.csv"}
    run = hdmc.analyze(files, out=tmp_path / "run", direct=True, resamples=99)
    new[::-1].to_csv(tmp_path / "new.csv")
    table, rule = (
        hdmc.predict(run, tmp_path / "new.csv"),
        hd.SparseClassifier().fit(train.T, groups),
    )
    assert set(table["rule"]) == {"sparse"} and "signature of 30 features" in notes_of(table)
    np.testing.assert_allclose(table["margin"], np.abs(rule.decision_function(new.T)))

    new.drop(hdmc.read_table(run, "signature")["feature"][:20]).to_csv(tmp_path / "new.csv")
    assert set(hdmc.predict(run, tmp_path / "new.csv")["rule"]) == {"distance"}
