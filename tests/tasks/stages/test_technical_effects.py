"""Depth, loading and detection never pass for biology, and never hide it."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import hdmc
from hdmc import InputError
from hdmc_core._preparation.absences import on_off_chances
from hdmc_core._preparation.thinning import thinned
from tests.support import ROOT, one
from tests.tasks.stages.test_samples import sheet

CASES = ROOT / "tests" / "cases"
IDS = [f"s{i:02}" for i in range(12)]
SHEET = sheet(IDS, "A" * 6 + "B" * 6)
IN_B = np.arange(12) >= 6


def case(name):
    """The matrix and the sheet of a case."""
    matrix = next(path for path in (CASES / name).iterdir() if path.name != "samples.csv")
    return matrix, CASES / name / "samples.csv"


def analysed(name, folder):
    """Run a case, and return the run with the p-value of its verdict."""
    matrix, samples = case(name)
    run = hdmc.analyze(matrix=matrix, samples=samples, out=folder / "run", direct=True)
    return run, one(hdmc.read_table(run, "global"), primary=True).p_value


def warnings_of(run):
    return " ".join(hdmc.read_table(run, "notes").query("level == 'warning'")["message"])


def frame(values):
    return pd.DataFrame(values, columns=IDS).add_prefix("g", axis=0)


def libraries(depths):
    rng = np.random.default_rng(0)
    weights = rng.lognormal(0, 1.2, 300)
    return frame(rng.multinomial(np.asarray(depths, int), weights / weights.sum()).T)


def log_intensities():
    rng = np.random.default_rng(0)
    return rng.normal(20, 2, (400, 1)) + rng.normal(0, 0.4, (400, 12))


def test_depth_does_not_pass_for_a_difference(tmp_path):
    run, p_value = analysed("depth-passes-for-difference", tmp_path)
    assert p_value > 0.05
    assert "from 3,000 in 'pond' to 15,000 in 'river'" in warnings_of(run)
    assert "cost 67% of them" in warnings_of(run)
    columns = hdmc.read_table(run, "sample_preparation")
    np.testing.assert_allclose(columns["total"] * columns["reads_kept"], 3000)


def test_depth_that_is_ignored_is_warned_of(read):
    found = read(*case("depth-passes-for-difference"), depth="ignore")
    assert "can pass for a difference" in found.warnings
    assert not found.facts["thinned_to"]


def test_thinning_is_binomial_and_unbiased_for_fractions():
    kept = thinned(
        np.tile([40.0, 2.5, 7.0], (20_000, 1)),
        np.array([0.25, 0.5, 1]),
        np.random.default_rng(0).spawn(3),
    )
    np.testing.assert_allclose(kept.mean(axis=0), [10, 1.25, 7], rtol=0.02)
    assert kept[:, 0].var() == pytest.approx(40 * 0.25 * 0.75, rel=0.05)


def test_thinning_depends_on_the_seed_but_not_on_the_order_of_samples(read):
    table = libraries(np.where(IN_B, 9000, 3000))
    first = read(table, SHEET, transform="clr").prepared
    np.testing.assert_allclose(read(table[IDS[::-1]], SHEET, transform="clr").prepared[IDS], first)
    assert not read(table, SHEET, transform="clr", seed=1).prepared.equals(first)


def test_a_failed_library_is_named_and_sets_nobodys_depth(read):
    found = read(libraries([300, *[5000] * 5, *[20_000] * 6]), SHEET, transform="clr")
    assert found.facts["thinned_to"] == pytest.approx(5000)
    assert "libraries 's00' have under 20%" in found.warnings


def test_counts_lose_only_the_depth_that_follows_the_design(read):
    depths = np.tile([1e5, 2e5, 4e5], 4)
    assert not read(libraries(depths), SHEET).facts["thinned_to"]
    deep = libraries(depths * np.where(IN_B, 3, 1))
    assert read(deep, SHEET).facts["thinned_to"] > 2.5e5  # few counts are small enough to suffer
    found = read(deep, SHEET, depth="match")
    assert found.facts["thinned_to"] == pytest.approx(2e5, rel=0.03)
    to_one = read(libraries(depths), SHEET, depth="thin")
    assert to_one.facts["thinned_to"] == pytest.approx(1e5, rel=0.03)


@pytest.mark.parametrize("role", ["factor", "trend"])
def test_depth_may_follow_any_tested_variable(read, role):
    dose = np.tile([1, 1, 1, 4, 4, 4] if role == "factor" else [1, 2, 3, 4, 5, 6], 2)
    samples = pd.DataFrame({"group": np.where(IN_B, "B", "A"), "dose": dose}, IDS)
    found = read(libraries(3000 * dose), samples, group="group", transform="clr", **{role: "dose"})
    assert "Depth follows 'dose'" in found.warnings


def test_proportions_are_thinned_as_their_counts_would_be(read):
    table = libraries(np.where(IN_B, 2000, 500))
    found = read(table / table.sum(), SHEET, transform="clr")
    assert found.facts["thinned_to"] == pytest.approx(500)


def test_an_empty_library_is_refused(read):
    with pytest.raises(InputError, match="'S12' have no counts"):
        read(*case("empty-sample-kept"))
    assert len(read(*case("empty-sample-kept"), exclude=["S12"]).samples) == 11


@pytest.mark.parametrize("transform", ["counts", "clr", "log2", "none"])
@pytest.mark.parametrize("reads", [0, 6])
def test_empty_and_nearly_empty_samples_are_named_under_every_transform(read, transform, reads):
    with pytest.raises(InputError, match=r"'s11' (have no|are nearly empty)"):
        read(libraries([*[20_000] * 11, reads]), SHEET, transform=transform)


def test_estimated_counts_are_counts(read, tmp_path):
    assert analysed("fractional-counts", tmp_path)[1] > 0.05
    table = libraries([50_000] * 12).astype(float)
    table.iloc[::3] += 0.37
    assert read(table, SHEET).facts["transform"] == "counts"


def test_loading_does_not_pass_for_a_difference(tmp_path):
    run, p_value = analysed("loading", tmp_path)
    assert p_value > 0.05
    assert "--normalise none" in warnings_of(run)
    offsets = hdmc.read_table(run, "sample_preparation")["offset"]
    assert offsets[5:].mean() - offsets[:5].mean() == pytest.approx(1, abs=0.1)


def test_a_common_shift_in_logged_data_is_warned_of_and_can_be_removed(read):
    logs = frame(log_intensities() + IN_B)
    found = read(logs, SHEET)
    assert "A shift common to all features" in found.warnings
    np.testing.assert_allclose(found.prepared, logs)
    offsets = (logs - read(logs, SHEET, normalise="median").prepared).to_numpy()
    np.testing.assert_allclose(offsets, np.tile(IN_B - 0.5, (400, 1)), atol=0.08)
    assert offsets[:, IN_B].mean() - offsets[:, ~IN_B].mean() == pytest.approx(1, abs=0.03)


def test_a_heavier_loading_does_not_make_scarce_features_differ(read):
    logs = log_intensities() + 2 * IN_B
    prepared = read(frame(np.where(logs < 18.5, 0, 2**logs)), SHEET).prepared
    scarce = prepared.loc[prepared.mean(axis=1).nsmallest(60).index].to_numpy()
    assert abs(scarce[:, IN_B].mean() - scarce[:, ~IN_B].mean()) < 0.1


def test_linear_values_are_not_taken_for_logs(read):
    assert read(*case("linear-taken-for-log")).facts["transform"] == "log2"


def test_zeros_at_random_are_missing_and_not_filled_with_low_values(tmp_path):
    run, p_value = analysed("zero-intensities", tmp_path)
    assert p_value < 0.01
    assert 1.27 < one(hdmc.read_table(run, "distances"), primary=True).effect_size < 1.53


def test_on_off_proteins_are_named_kept_and_filled_near_the_limit(tmp_path):
    run, p_value = analysed("on-off-proteins", tmp_path)
    proteins = [f"Q00{i}" for i in range(1, 6)]
    assert p_value < 0.01
    assert "5 (by chance, 1). 'Q001' is in 0 of 8" in warnings_of(run)
    counts = hdmc.read_table(run, "detection").groupby("feature")["detected"].sum()
    assert counts.to_dict() == dict.fromkeys(proteins, 4)
    groups = hdmc.read_table(run, "samples").set_index("sample")["group"]
    fills = hdmc.read_table(run, "matrix").loc[proteins, groups.index[groups != "bait"]]
    assert fills.mean(axis=None) == pytest.approx(17.9, abs=1)
    assert fills.std(axis=1).min() > 0.1


def test_on_off_proteins_are_named_when_dropped(read):
    found = read(*case("on-off-proteins"), impute="minimum")
    assert "on-off-features" in found.codes and not found.features["kept"]["Q001"]


def test_on_off_features_that_chance_gives_are_only_recorded(read):
    """The nine other splits of these samples give 14 on average."""
    found = read(*case("on-off-by-chance"))
    assert not found.codes and "13 (by chance, 14)" in found.notes


def test_the_group_that_lacks_a_feature_is_named(read):
    found = read(*case("on-off-absent-group-unnamed"))
    assert found.codes == {"on-off-features"}
    assert "0 of 6 in 'germ-free', and 16 of 16 others" in found.warnings


def test_the_chance_of_on_and_off_is_that_of_all_placements():
    groups = np.repeat([0, 1, 2], [2, 3, 4])
    placements = pd.DataFrame(product([0, 1], repeat=9))
    counts = placements.T.groupby(groups).sum().T
    is_on_off = (counts >= [2, 3, 3]).any(axis=1) & (counts == 0).any(axis=1)
    expected = is_on_off.groupby(placements.sum(axis=1)).mean()
    np.testing.assert_allclose(on_off_chances(np.array([2, 3, 4])), expected, atol=1e-12)


def test_changes_on_both_sides_leave_the_normalisation_in_no_doubt(read):
    assert not read(*case("steady-majority-false-alarm")).codes


def test_gaps_are_filled_by_their_cause_and_blind_to_the_groups(read):
    logs = log_intensities()
    top, scarce = logs.mean(axis=1).argmax(), logs < 18
    table = frame(np.where(scarce, np.nan, 2**logs))
    table.iloc[top, 0] = np.nan
    found = read(table, SHEET, normalise="none")
    assert found.prepared.loc[f"g{top}", "s00"] == pytest.approx(np.median(logs[top, 1:]))
    fills = found.prepared[frame(scarce).loc[found.prepared.index]].stack().dropna()
    assert 17 < fills.mean() < 18
    assert fills.std() == pytest.approx(0.4, rel=0.25)
    other = read(table, sheet(IDS, "AB" * 6), normalise="none")
    pd.testing.assert_frame_equal(other.prepared, found.prepared)
