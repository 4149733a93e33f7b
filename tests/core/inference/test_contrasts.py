import numpy as np
import pandas as pd
import pytest

import hdmc_core as hd
from hdmc_core._design.contrast_syntax import parse_contrast
from tests.support import notes_of, one, simulated

LABELS = ["A", "B", "C", "BCR/ABL", "left palm", "1", "2", "A-B", "CD4+", "2h"]


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("A + B - 2*C", {"A": 1, "B": 1, "C": -2}),
        ("(A+C)/2 - left palm", {"A": 0.5, "C": 0.5, "left palm": -1}),
        ("BCR/ABL/2 - 0.5 * `left palm`", {"BCR/ABL": 0.5, "left palm": -0.5}),
        ('"BCR/ABL" − A', {"BCR/ABL": 1, "A": -1}),
        ("1 + A - 2*2", {"1": 1, "A": 1, "2": -2}),
        ("A-B - C", {"A-B": 1, "C": -1}),
        ("CD4+ + 2h - C*2", {"CD4+": 1, "2h": 1, "C": -2}),
        ("-A + 1/2*B + 1e-1*C", None),
    ],
)
def test_contrasts_are_read(text, weights):
    labels = LABELS if weights else ["A", "B", "C"]
    assert parse_contrast(text, labels) == (weights or {"A": -1, "B": 0.5, "C": 0.1})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A - D", "no group 'D'"),
        ("A * B", "only be multiplied"),
        ("A - A", "cancel"),
        ("A - 3", "multiplies no group"),
        ("(A - B", "not closed"),
        ("A / 0 - B", "divides by zero"),
        ("A -", "missing"),
        ("__import__('os').getcwd()", "no group '__import__'"),
    ],
)
def test_bad_contrasts_are_explained(text, message):
    with pytest.raises(hd.InputError, match=message):
        parse_contrast(text, LABELS)


@pytest.mark.parametrize("beta", [(1, 1, -2), (1, 1, -1)])
def test_the_ratio_follows_its_definition(beta):
    x, groups = simulated((5, 7, 6), 30, shift=0.3)
    parts = [x[groups == g] for g in "ABC"]
    signal = (sum(b * part.mean(0) for b, part in zip(beta, parts, strict=True)) ** 2).sum()
    noise = sum(
        b * b * part.var(0, ddof=1).sum() / len(part) for b, part in zip(beta, parts, strict=True)
    )
    table = hd.contrast_test(
        hd.summarize(x, groups), dict(zip("ABC", beta, strict=True)), resamples=99
    )
    for method in ("resampling", "ahmad_chi2"):
        assert one(table, method=method).statistic == pytest.approx(signal / noise)
    assert ("do not sum to zero" in notes_of(table)) == (sum(beta) != 0)


def test_contrasts_reduce_to_the_pair_and_the_global_test():
    summary = hd.summarize(*simulated((9, 10, 11), 30, shift=0.2))
    n = np.array([9, 10, 11])
    weights = pd.DataFrame(np.diag(n) - np.outer(n, n) / 30, list("ABC"), list("ABC")).iloc[::-1]
    table = hd.contrast_test(summary, {"pair": "B - A", "all": weights})
    for name, other in (("pair", hd.pairwise(summary)), ("all", hd.manova(summary))):
        ours = one(table, contrast=name, primary=True)
        assert (ours.statistic, ours.p_value) == pytest.approx(
            other.loc[0, ["statistic", "p_value"]].tolist()
        )
    smaller = table.query("primary").nsmallest(1, "p_value").iloc[0]
    assert smaller.p_adjusted == pytest.approx(min(1, 2 * smaller.p_value))
