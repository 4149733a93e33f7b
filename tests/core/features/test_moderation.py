"""Moderated feature tests, the combined verdict and competitive gene sets."""

import numpy as np
import pytest
from scipy import stats

import hdmc
import hdmc_core as hd
from hdmc_core._features.linear.moderation import Prior, group_scales
from tests.support import one, shared

approx = pytest.approx


def varied(rng, sizes, p, spreads=None):
    """Normal features whose variances come from a prior with 5 degrees of freedom."""
    groups = np.repeat(range(len(sizes)), sizes)
    x = rng.standard_normal((len(groups), p)) * np.sqrt(0.3 * 5 / rng.chisquare(5, p))
    return x * np.asarray(spreads or [1] * len(sizes))[groups, None], groups


def for_limma():
    rng = np.random.default_rng(0)
    level = rng.uniform(4, 12, 150)
    x, groups = varied(rng, (4, 4), 150)
    x[4:, :5] += 2
    return x + level, groups


def test_the_prior_and_the_moderated_t_are_limmas():
    """From limma 3.54's eBayes(lmFit(x, design)) on the same values."""
    x, _ = for_limma()
    variances = (x[:4].var(axis=0, ddof=1) + x[4:].var(axis=0, ddof=1)) / 2
    prior = Prior.fit(variances, x.mean(axis=0), 6, 8)
    moderated, _ = prior.moderate(variances, x.mean(axis=0), 150)
    assert [prior.df, np.exp(prior.coefficients[0])] == approx([4.0765345022, 0.2272217363])
    t = (x[4:].mean(axis=0) - x[:4].mean(axis=0)) / np.sqrt(moderated / 2)
    assert t[:6] == approx([5.1556405, 8.7749849, 6.4673030, 6.4941272, 7.4032691, 0.9752739])


def test_the_fixed_correlation_is_cameras():
    """From limma 3.54's camera(x, sets, design). The groups' spreads are estimated here."""
    x, groups = for_limma()
    table = hd.gene_set_test(hd.summarize(x, groups), x, {"a": range(10), "b": range(49, 89)})
    assert np.log(table["fixed_correlation_q_value"]).tolist() == approx(
        np.log([3.957835e-07, 4.074157e-02]), rel=0.05
    )


def test_the_groups_spreads_are_recovered():
    x, groups = varied(np.random.default_rng(0), (3, 8, 5), 4000, [2, 1, 0.5])
    squares = np.stack([x[groups == g].var(axis=0) * n for g, n in enumerate((3, 8, 5))])
    scales = group_scales(squares, np.array([2.0, 7, 4]))
    assert scales / scales[1] == approx([4, 1, 0.25], rel=0.08)


@pytest.mark.parametrize(
    ("sizes", "spreads"), [((3, 3), None), ((4, 12), [2, 1]), ((3, 3, 6), [1, 1, 3])]
)
def test_null_p_values_are_uniform_whatever_the_spreads(sizes, spreads):
    x, groups = varied(np.random.default_rng(1), sizes, 6000, spreads)
    table = hd.feature_effects(hd.summarize(x, groups), x, resamples=19)
    for _, rows in table.groupby(["reference", "target"]):
        assert (rows["p_value"] <= 0.05).mean() == approx(0.05, abs=0.01)
        np.testing.assert_allclose(rows["q_value"], stats.false_discovery_control(rows["p_value"]))


def test_large_groups_use_each_features_own_ratio_of_variances():
    rng, groups = np.random.default_rng(2), np.repeat([0, 1], [30, 150])
    x = rng.standard_normal((180, 3000)) * np.exp(rng.normal(0, 0.7, (2, 3000)))[groups]
    table = hd.feature_effects(hd.summarize(x, groups), x, resamples=19)
    assert (table["p_value"] <= 0.05).mean() == approx(0.05, abs=0.012)


def test_one_wild_value_is_no_discovery():
    x = np.random.default_rng(3).standard_normal((10, 500))
    x[0, 0] = 80
    table = hd.feature_effects(hd.summarize(x, np.repeat([0, 1], 5)), x, resamples=19)
    assert table.loc[0, "p_value"] > 0.2


def test_three_against_three_mice_give_hundreds_of_genes(tmp_path):
    """limma-voom finds 902."""
    run = hdmc.analyze(
        matrix=shared("formats/dss.gene_counts.csv"),
        samples=shared("formats/dss.metadata_raw.csv"),
        group="Group",
        out=tmp_path / "run",
        direct=True,
    )
    assert (hdmc.read_table(run, "feature_effects")["q_value"] <= 0.05).sum() >= 850


@pytest.mark.parametrize(("n", "verdict"), [(5, "combined"), (4, "resampling")])
def test_a_few_strong_features_decide_the_verdict_from_five_in_each_group(n, verdict):
    x, groups = varied(np.random.default_rng(4), (n, n, n), 3000)
    x[groups == 2, :2] += 6
    summary = hd.summarize(x, groups)
    smallest = hd.feature_effects(summary, x).groupby(["reference", "target"])["q_value"].min()
    pairs, overall = hd.pairwise(summary, x=x), hd.manova(summary, x=x).set_index("method")
    by_method = pairs.pivot(index=["reference", "target"], columns="method", values="p_value")
    assert by_method["sparse"].tolist() == approx(smallest.tolist())
    expected = (2 * by_method[["sparse", "resampling"]].min(axis=1)).clip(upper=1)
    assert by_method["combined"].tolist() == approx(expected.tolist())
    assert set(pairs.query("primary")["method"]) == {verdict} == {overall["primary"].idxmax()}
    assert overall.loc["sparse", "p_value"] == approx(stats.false_discovery_control(smallest).min())
    assert overall.loc["combined", "p_value"] < 0.001 < overall.loc["resampling", "p_value"]


def test_terms_and_contrasts_get_the_sparse_test_of_their_own_features():
    x, cells = varied(np.random.default_rng(5), (6, 6, 6, 6), 1000)
    x[cells == 3, 0] += 9
    summary = hd.summarize(x, cells // 2, factor=cells % 2)
    smallest = hd.term_effects(summary, x, {"c": "1 - 0"}).groupby("term")["q_value"].min()
    terms, contrast = hd.term_test(summary, x=x), hd.contrast_test(summary, {"c": "1 - 0"}, x=x)
    for term in ("factor", "group:factor"):
        assert one(terms, term=term, method="sparse").p_value == approx(smallest[term])
    assert one(contrast, method="sparse").p_value == approx(smallest["c"])
    assert one(terms, term="group:factor", primary=True).p_value < 1e-4


def test_competitive_sets_find_a_planted_one_and_keep_their_level_under_correlation():
    rng = np.random.default_rng(6)
    x, groups = varied(rng, (8, 8), 6000)
    x += np.outer(groups, rng.normal(0, 0.5, 6000))
    x[:, :3000] += 0.4 * rng.standard_normal((16, 150)).repeat(20, axis=1)
    x[groups == 1, -30:] += 1
    sets = {f"correlated {i}": range(20 * i, 20 * i + 20) for i in range(150)}
    sets |= {f"random {i}": rng.choice(5900, 40, replace=False) for i in range(150)}
    sets |= {"planted": range(5970, 6000), "all": range(6000)}
    table = hd.gene_set_test(hd.summarize(x, groups), x, sets, resamples=99).set_index("gene_set")
    small = table["competitive_p_value"] <= 0.05
    assert small.filter(like="correlated").mean() < 0.09 > small.filter(like="random").mean()
    planted = table.loc["planted"]
    assert planted.competitive_q_value < 0.01 and planted.direction == "up"
    assert all(int(name) >= 5970 for name in planted.leading_features.split(", "))
    assert table.loc["all", "competitive_p_value"] == 1


def test_calibrate_and_power_cover_the_combined_verdict():
    x, groups = varied(np.random.default_rng(7), (12, 12), 400)
    x[:, 0] *= 0.2 / x[:, 0].std()
    x[groups == 1, 0] += 1.6
    summary = hd.summarize(x, groups)
    rates = hd.calibrate(summary, draws=100, x=x).query("primary")
    assert set(rates["method"]) == {"combined"} and set(rates["source"]) == {"split", "simulation"}
    assert rates["rate"].max() < 0.12
    alone, both = (hd.power(summary, sizes=[4, 8], x=data)["power"] for data in (None, x))
    assert both[0] == alone[0] and both[1] > 0.99 > alone[1]


def test_features_that_are_constant_in_a_group_do_not_set_its_spread():
    squares = np.random.default_rng(0).chisquare(5, (3, 3000))
    squares[np.random.default_rng(1).random(squares.shape) < 0.6] *= 1e-31
    scales = group_scales(squares, np.full(3, 5.0))
    assert scales.max() / scales.min() < 1.3  # the groups are drawn alike
