"""Values from the papers, from R, and from a separate implementation."""

import json

import numpy as np
import pandas as pd
import pytest

import hdmc_core as hd
from tests.support import ROOT, one, shared

approx = pytest.approx


def test_closed_forms_match_a_separate_implementation(tumours):
    expected = json.loads((ROOT / "tests/data/srbct/expected.json").read_text())
    overall, tests = hd.manova(tumours, resamples=9), hd.pairwise(tumours, resamples=9)
    radii, gaps = hd.intervals(tumours), hd.distances(tumours)
    screen, errors = hd.covariance_test(tumours, resamples=0), hd.classifier_error(tumours)
    for method, value in expected["global"].items():
        assert one(overall, method=method).statistic == approx(value, rel=1e-8)
    for name, values in expected["pairs"].items():
        pair = dict(zip(("reference", "target"), name.split("|"), strict=True))
        for method, value in values["statistic"].items():
            assert one(tests, method=method, **pair).statistic == approx(value, rel=1e-8)
        for method, value in values["radius"].items():
            assert one(radii, method=method, **pair).radius == approx(value, rel=1e-8)
        for column, value in values["distance"].items():
            assert one(gaps, method="wald", **pair)[column] == approx(value, rel=1e-8)
        assert one(screen, **pair).statistic == approx(values["li_chen"], rel=1e-8)
    for group, values in expected["classifier"].items():
        for method, value in values.items():
            assert one(errors, group=group, method=method).error == approx(value, abs=1e-4)
    profile = hd.profile_test(tumours, resamples=0)
    for hypothesis, value in expected["profile"].items():
        assert one(profile, hypothesis=hypothesis, method="hyodo").statistic == approx(value, 1e-8)


def test_ahmads_ratios(srbct):
    x, sheet = srbct
    table = hd.pairwise(hd.summarize(np.exp(x), sheet["tumour"]), resamples=0)
    # In the order BL-EWS, BL-NB, BL-RMS, EWS-NB, EWS-RMS, NB-RMS. The paper misprints the first.
    ratios = table.query("method == 'ahmad_chi2'")["statistic"]
    assert ratios.tolist() == approx([5.62, 5.07, 6.25, 5.32, 5.17, 5.43], abs=0.006)


def test_distance_intervals_of_the_thesis(srbct):
    x, sheet = srbct
    table = hd.distances(hd.summarize(np.exp(x[sheet["split"] == "train"]), sheet["tumour"]))
    for reference, target, bounds in (("BL", "EWS", [4.2, 7.2]), ("EWS", "NB", [2.4, 6.0])):
        row = one(table, reference=reference, target=target, method="wald")
        assert [row.lower * 2308**-0.6, row.upper * 2308**-0.6] == approx(bounds, abs=0.051)


def test_values_from_r(srbct):
    """HDNRA 2.0.1 (ZGZ2017 and FHW2004) and PEtests, on the training samples."""
    x, sheet = srbct
    summary = hd.summarize(x[sheet["split"] == "train"], sheet["tumour"])
    overall = hd.manova(summary, resamples=0)
    assert one(overall, method="yamada_himeno").statistic == approx(24.1645, abs=1e-4)
    assert one(overall, method="dempster").statistic == approx(25.1767, abs=1e-4)
    assert hd.covariance_test(summary, resamples=0)["statistic"].tolist() == approx(
        [3.1591, 2.8319, 3.1928, 4.8382, 3.5320, 2.8226], abs=1e-4
    )


def test_only_carbon_share_differs_in_qsar():
    data = pd.read_csv(shared("qsar/biodeg.csv"))
    groups = data.pop("experimental_class")
    table = hd.direction_intervals(hd.summarize(data, groups))
    flagged = table[(table["lower"] > 0) | (table["upper"] < 0)]
    for method in ("l2_normal", "l2_cornish_fisher"):
        assert flagged.loc[flagged["method"] == method, "direction"].tolist() == ["C%"]


def test_dozens_of_genes_separate_ews_from_rms(srbct, tumours):
    table = hd.feature_effects(tumours, srbct[0]).query("reference == 'EWS' and target == 'RMS'")
    assert (table["p_adjusted"] <= 0.05).sum() >= 40
