"""What every method must do: ignore shift, scale and order, and never return a silent NaN."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hdmc_core as hd
from hdmc_core._closed_form.spheres import Expansion
from tests.support import notes_of, one, simulated

DESIGNS = st.tuples(
    st.lists(st.integers(2, 9), min_size=2, max_size=4),
    st.sampled_from([3, 40]),
    st.integers(0, 99),
)
# The power of the data's unit that a column is in. Other columns have no unit.
DISTANCE_UNITS = dict.fromkeys(["estimate", "std_error", "lower", "upper"], 2)
FEATURE_UNITS = dict.fromkeys(["difference", "lower", "upper"], 1)
CONCLUSIONS = ["statistic", "p_value", "p_adjusted", "q_value", "error", "power", "share"]
CONCLUSIONS += ["effect_size", "effect_lower", "effect_upper"]
LABELS = ["method", "reference", "target", "feature", "gene_set", "size", "assumption"]
GENE_SETS = {"first two": [0, 1], "first three": [0, 1, 2]}


def every_table(x, groups):
    """Each method's table, with the units of its columns."""
    summary = hd.summarize(x, groups)
    radii = hd.intervals(summary)
    effects = hd.feature_effects(summary, x, resamples=99)
    return [
        (hd.manova(summary, resamples=99), {}),
        (hd.pairwise(summary, resamples=99), {}),
        (hd.covariance_test(summary, resamples=99), {}),
        (hd.contrast_test(summary, {"A": 1, "B": -1}, resamples=99), {}),
        (hd.profile_test(summary, resamples=99).query("hypothesis != 'flatness'"), {}),
        (hd.distances(summary), DISTANCE_UNITS),
        # Hotelling's radius is a Mahalanobis distance, and so has no unit.
        (radii, {"radius": np.where(radii["method"] == "hotelling", 0, 1)}),
        (hd.classifier_error(summary), {}),
        (effects.sort_values(["reference", "target", "feature"]), FEATURE_UNITS),
        (hd.gene_set_test(summary, x, GENE_SETS, resamples=99), {}),
        (hd.power(summary, sizes=[4, 20]), {"distance": 2}),
    ]


def assert_same_conclusions(first, second, scale=1):
    """`second` is from the data of `first`, times `scale`."""
    for (a, units), (b, _) in zip(first, second, strict=True):
        assert a.filter(LABELS).to_numpy().tolist() == b.filter(LABELS).to_numpy().tolist()
        b = b.assign(**{name: b[name] / abs(scale) ** power for name, power in units.items()})
        if scale < 0 and "difference" in b:
            b = b.assign(
                difference=-b["difference"],
                statistic=-b["statistic"],
                lower=-b["upper"],
                upper=-b["lower"],
            )
        columns = [*a.columns.intersection(CONCLUSIONS), *units]
        assert columns
        for name in columns:
            np.testing.assert_allclose(
                a[name].to_numpy(float), b[name].to_numpy(float), 1e-5, 5e-5, err_msg=name
            )


@given(DESIGNS, st.sampled_from([(1, 1e6), (1e-6, 0), (1e6, 0), (-3, 7)]))
def test_shift_and_scale_change_nothing(design, change):
    x, groups = simulated(*design, shift=0.5)
    scale, shift = change
    assert_same_conclusions(every_table(x, groups), every_table(x * scale + shift, groups), scale)


@given(DESIGNS)
def test_order_of_features_rows_and_sheet_changes_nothing(design):
    x, groups = simulated(*design, shift=0.5)
    frame, sheet = pd.DataFrame(x), pd.Series(groups)
    mixed = frame.sample(frac=1, random_state=1).sample(frac=1, axis=1, random_state=2)
    assert_same_conclusions(every_table(x, groups), every_table(mixed, sheet[::-1]))


@given(DESIGNS, st.sampled_from(["copies", "flat group", "flat features", "two values"]))
def test_degenerate_data_gives_numbers_or_notes(design, damage):
    x, groups = simulated(*design)
    if damage == "copies":
        x[1:3] = x[0]
    elif damage == "flat group":
        x[groups == "A"] = 0.1
    elif damage == "flat features":
        x[:, 1:] = 0.3
    else:
        x = (x > 5).astype(float)
    if all(np.ptp(x[groups == g], axis=0).max() == 0 for g in set(groups)):
        with pytest.raises(hd.InputError, match="no variation"):
            hd.summarize(x, groups)
        return
    for table, _ in every_table(x, groups):
        numbers = table.select_dtypes("number")
        if "feature" in table:  # one that is constant in both groups cannot be judged
            unbounded = (table["lower"] == -np.inf) & (table["upper"] == np.inf)
            assert (table.loc[unbounded, "p_value"] == 1).all()
            assert not unbounded.any() or "unbounded" in notes_of(table)
            unknown = ["ci_lower", "ci_upper", "shrunk_difference"]
            numbers.loc[unbounded, ["lower", "upper", *unknown]] = 0.0
            assert numbers.pop("log2_fold_change").isna().all()  # nothing told the scale
        assert np.isfinite(numbers.to_numpy(float)).all()
        assert (
            table.filter(["p_value", "q_value", "error", "power"])
            .map(lambda v: 0 <= v <= 1)
            .all(axis=None)
        )
        assert len(table) or table.attrs["notes"]


@pytest.mark.parametrize("n", [2, 3])
def test_tiny_groups_get_a_verdict_and_notes(n):
    table = hd.pairwise(hd.summarize(*simulated((n, n), 50, shift=5)))
    verdict = one(table, primary=True)
    assert verdict.scheme in ("rotation", "matched_rotation") and verdict.reject
    for method in ("chen_qin", "ahmad_chi2", "l2_cornish_fisher"):
        assert method not in set(table["method"])
        assert f"{method} was left out for 'A vs B': it needs at least 4" in notes_of(table)


@given(st.floats(0.05, 1.5), st.floats(0, 0.47), st.floats(0, 0.5))
def test_cornish_fisher_rises_and_inverts(linear, skew, cubic):
    curve, points = Expansion(linear, skew, cubic), np.linspace(-30, 30, 61)
    values = [curve(z) for z in points]
    assert (np.diff(values) > 0).all()
    assert [curve.invert(value) for value in values] == pytest.approx(points, abs=1e-6)


def test_a_larger_effect_never_gets_a_larger_p():
    x, groups = simulated((5, 6), 30)
    x = x - np.stack([x[groups == g].mean(axis=0) for g in groups])
    shifted = (x + size * (groups == "B")[:, None] for size in (0.1, 0.5, 1, 2, 10, 1e3))
    p = [hd.pairwise(hd.summarize(y, groups), resamples=0)["p_value"] for y in shifted]
    assert (np.diff(p, axis=0) <= 0).all()
    assert p[-1].max() < 1e-20


def test_a_radius_is_where_the_test_starts_to_reject():
    x, groups = simulated((8, 9), 30)
    x = x - np.stack([x[groups == g].mean(axis=0) for g in groups])
    for row in hd.intervals(hd.summarize(x, groups), alpha=0.03).itertuples():
        y = x.copy()
        y[groups == "B", 0] += row.radius
        tests = hd.pairwise(hd.summarize(y, groups), resamples=0)
        assert one(tests, method=row.method).p_value == pytest.approx(0.03)


@pytest.mark.parametrize(
    ("x", "groups", "message"),
    [
        ([[1, 2], [2, np.nan], [3, 1], [4, 4]], "AABB", "nan at sample '1', feature '1'"),
        ([[1, 2], [2, np.inf], [3, 1], [4, 4]], "AABB", "inf at sample '1'"),
        ([[1, 2], [2, "x"], [3, 1], [4, 4]], "AABB", "only numbers"),
        (np.eye(4), "AAAB", "one in 'B'"),
        (np.eye(4), "AAAA", "only the group 'A'"),
        (np.eye(4), "AAB", "each of the 4 rows"),
        (np.ones((4, 3)), "AABB", "no variation"),
        (np.eye(4) * 1e200, "AABB", "Rescale"),
    ],
)
def test_bad_data_is_named(x, groups, message):
    with pytest.raises(hd.InputError, match=message):
        hd.summarize(x, list(groups))


def test_a_series_is_never_joined_by_position():
    x = pd.DataFrame(np.eye(4), index=list("wxyz"))
    with pytest.raises(hd.InputError, match="no entry for the samples 'w', 'x'"):
        hd.summarize(x, pd.Series(list("AABB")))


def test_an_unknown_control_is_named(tumours):
    with pytest.raises(hd.InputError, match="'ews' is not one of 'BL', 'EWS'"):
        hd.pairwise(tumours, control="ews")
