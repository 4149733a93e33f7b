"""The Gram-matrix shortcuts against p × p matrices, U-statistic sums and explicit loops."""

from itertools import permutations

import numpy as np
import pytest
from scipy import stats

import hdmc_core as hd
from hdmc_core._inference.covariance import permuted_parts
from tests.support import one, simulated

approx = pytest.approx
WIDE_AND_TALL = pytest.mark.parametrize("p", [30, 3])


def parts(sizes, p, **options):
    x, groups = simulated(sizes, p, **options)
    return hd.summarize(x, groups), {g: x[groups == g] for g in np.unique(groups)}


def u_square(x):
    return np.mean([((a - b) @ (c - d)) ** 2 / 4 for a, b, c, d in permutations(x, 4)])


def u_along(x, y):
    """δᵀΣ_xδ, as the mean of a kernel on distinct samples."""
    return np.mean(
        [
            ((a - b) @ (c - u)) * ((a - b) @ (d - v)) / 2
            for a, b, c, d in permutations(x, 4)
            for u, v in permutations(y, 2)
        ]
    )


@WIDE_AND_TALL
def test_traces_equal_those_of_covariance_matrices(p):
    summary, data = parts((5, 7, 4), p)
    s = {g: np.cov(x.T) for g, x in data.items()}
    for row in hd.group_traces(summary).itertuples():
        powers = [np.trace(np.linalg.matrix_power(s[row.group], i)) for i in (1, 2, 3)]
        assert [row.trace, row.trace_of_square, row.trace_of_cube] == approx(powers)
    for row in hd.pair_traces(summary).itertuples():
        a, b = s[row.reference], s[row.target]
        assert row[-3:] == approx([np.trace(a @ b), np.trace(a @ a @ b), np.trace(b @ b @ a)])


@WIDE_AND_TALL
def test_estimators_equal_their_u_statistics(p):
    summary, data = parts((5, 6), p, shift=2)
    x, y = data.values()
    assert one(hd.trace_estimates(summary), group="A", method="unbiased").estimate == approx(
        u_square(x)
    )
    distance = np.mean(
        [(a - u) @ (b - v) for a, b in permutations(x, 2) for u, v in permutations(y, 2)]
    )
    cross = np.trace(np.cov(x.T) @ np.cov(y.T))
    null = 2 * u_square(x) / 20 + 2 * u_square(y) / 30 + 4 * cross / 30
    row = one(hd.distances(summary), method="wald")
    assert row.estimate == approx(distance)
    assert row.std_error**2 == approx(null + 4 * max(0, u_along(x, y) / 5 + u_along(y, x) / 6))
    tests = hd.pairwise(summary, resamples=0)
    assert one(tests, method="chen_qin").statistic == approx(distance / np.sqrt(null))

    def u_trace_squared(z):
        return np.mean(
            [((a - b) @ (a - b)) * ((c - d) @ (c - d)) / 4 for a, b, c, d in permutations(z, 4)]
        )

    spreads = np.trace(np.cov(x.T)) * np.trace(np.cov(y.T))
    df = (u_trace_squared(x) / 25 + u_trace_squared(y) / 36 + 2 * spreads / 30) / (
        u_square(x) / 25 + u_square(y) / 36 + 2 * cross / 30
    )
    chi2 = one(tests, method="ahmad_chi2")
    assert chi2.p_value == approx(stats.chi2.sf(df * chi2.statistic, df), rel=1e-8, abs=0)


@WIDE_AND_TALL
def test_leave_one_out_equals_a_loop(p):
    x, groups = simulated((3, 9, 6), p, shift=0.4)
    predicted, margins = [], []
    for i in range(len(x)):
        scores = {}
        for g in np.unique(groups):
            rest = x[(groups == g) & (np.arange(len(x)) != i)]
            scores[g] = ((x[i] - rest.mean(0)) ** 2).sum() - rest.var(0, ddof=1).sum() / len(rest)
        predicted.append(min(scores, key=scores.get))
        margins.append(np.diff(sorted(scores.values()))[0])
    summary = hd.summarize(x, groups)
    assert hd.predictions(summary)["predicted"].tolist() == predicted
    assert hd.predictions(summary)["margin"].tolist() == approx(margins)
    wrong = (np.array(predicted) != groups)[groups == "B"].mean()
    assert wrong > 0
    assert one(hd.classifier_error(summary), group="B", method="leave_one_out").error == wrong


def test_permuted_screen_equals_the_statistic_of_the_relabelled_residuals():
    _, data = parts((5, 8), 20)
    residuals = np.vstack([x - x.mean(axis=0) for x in data.values()])
    members = np.random.default_rng(1).permuted(np.tile(np.arange(13) < 5, (4, 1)), axis=1)
    gram = residuals @ residuals.T
    excess, deviation = permuted_parts(gram, gram**2, members.astype(float), np.array([5.0, 8.0]))
    for marks, statistic in zip(members, excess / deviation, strict=True):
        x, y = residuals[marks], residuals[~marks]
        a, b, cross = u_square(x), u_square(y), np.trace(np.cov(x.T) @ np.cov(y.T))
        assert statistic == approx((a + b - 2 * cross) / (2 * a / 8 + 2 * b / 5))


def test_score_interval_ends_solve_its_equation():
    summary, data = parts((6, 14), 40, shift=1)
    x, y = data.values()
    row = one(hd.distances(summary), method="score")
    null = (row.estimate / one(hd.pairwise(summary, resamples=0), method="chen_qin").statistic) ** 2
    slope = (row.std_error**2 + null) / ((x.mean(0) - y.mean(0)) ** 2).sum()
    a, b = x.var(0, ddof=1).sum() / 6, y.var(0, ddof=1).sum() / 14
    t = stats.t.isf(0.025, (a + b) ** 2 / (a**2 / 5 + b**2 / 13))
    for end in (row.lower, row.upper):
        assert (row.estimate - end) ** 2 == approx(t**2 * (null + slope * end))


def test_ahmads_covariance_matches_the_spread_of_simulated_ratios():
    rng, ratios, estimates = np.random.default_rng(0), [], []
    codes = np.repeat([0, 1, 2, 3], [30, 40, 50, 40])
    for _ in range(600):
        x = rng.standard_normal((160, 40)) * np.array([2, 1, 1, 1])[codes, None]
        summary = hd.summarize(x, codes)
        ratios.append(hd.ahmad_intervals(summary, np.eye(6))["estimate"])
        estimates.append(hd.ahmad_covariance(summary))
    assert np.mean(estimates, axis=0) == approx(np.cov(np.transpose(ratios)), abs=0.008)
    covariance = hd.ahmad_covariance(summary).to_numpy()
    row = hd.ahmad_intervals(summary, {(0, 1): 1, (0, 2): -1}).iloc[0]
    error = np.sqrt(covariance[0, 0] + covariance[1, 1] - 2 * covariance[0, 1])
    assert (row.upper, row.null_value) == approx((row.estimate + 1.959964 * error, 0))


@WIDE_AND_TALL
def test_profile_statistics_equal_the_papers_formula(p):
    summary, data = parts((5, 7, 6), p, shift=1)
    shapes = [x - x.mean(axis=1, keepdims=True) for x in data.values()]
    means, n = np.stack([x.mean(0) for x in shapes]), np.array([5, 7, 6])
    s = [np.cov(x.T) for x in shapes]
    table = hd.profile_test(summary, resamples=99)
    for name, v in (("parallelism", np.eye(3) - 1 / 3), ("flatness", np.full((3, 3), 1 / 3))):
        signal = np.sum(v * (means @ means.T))
        noise = sum(v[g, g] * np.trace(s[g]) / n[g] for g in range(3))
        variance = sum(
            2 * v[g, g] ** 2 * u_square(shapes[g]) / (n[g] * (n[g] - 1)) for g in range(3)
        )
        variance += sum(
            4 * v[g, h] ** 2 * np.sum(s[g] * s[h]) / (n[g] * n[h])
            for g in range(3)
            for h in range(g)
        )
        assert one(table, hypothesis=name, method="hyodo").statistic == approx(
            (signal - noise) / np.sqrt(variance)
        )
        assert one(table, hypothesis=name, primary=True).statistic == approx(signal / noise)
    welch = stats.f_oneway(*(x.mean(axis=1) for x in data.values()), equal_var=False)
    row = one(table, hypothesis="level")
    assert (row.statistic, row.p_value) == approx((welch.statistic, welch.pvalue))
