"""What each value of `schemes` means. A stored run recomputes by the rules that made it."""

from typing import NamedTuple

from hdmc_core._util.base import check_choice
from hdmc_core.choices import Schemes


class Rules(NamedTuple):
    """The defaults are the newest rules. Each older record says how it differs from the next."""

    # Matched rotation is chosen by the groups' shapes too, and ahead of permutation.
    compares_shapes: bool = True
    # Its draws are shared among matchings, however few the replicates.
    always_shares_matchings: bool = False
    # A large study gets fewer draws.
    draws_less: bool = True
    # The features' intervals in small groups also use relabellings.
    relabels_small: bool = True
    # The sheet's unused columns are read by their structure, and lead to one piece of advice.
    by_structure: bool = True
    # Only plausible roles are tried for them, and features lost to lost power are no evidence.
    vets_columns: bool = True
    # A tiny study gets no weights that would enlarge its typical effect.
    checks_weights: bool = True
    # Hidden factors are blamed, or adjusted for, only where they can be told from the effect. The
    # features that show them, and noisy samples, are sampled by their level, not their position.
    judges_hidden: bool = True
    # Samples are flagged on their measured values, and only if they have enough of them.
    flags_on_measured: bool = True
    # The classifier allows for covariates, chooses its size, and moves its cut on held-out scores.
    calibrates_classifier: bool = True
    # A group in which a feature was never measured gives it no mean, and no fold change.
    hides_unmeasured: bool = True
    # A gene with several probes, peptides or sites counts once in the tests of sets, and a feature
    # that names no gene does not count.
    counts_genes_once: bool = True


_V4 = Rules()
_V3 = _V4._replace(
    vets_columns=False,
    hides_unmeasured=False,
    counts_genes_once=False,
    calibrates_classifier=False,
    flags_on_measured=False,
    checks_weights=False,
    judges_hidden=False,
)
_V2 = _V3._replace(draws_less=False, relabels_small=False, by_structure=False)
_V1 = _V2._replace(compares_shapes=False, always_shares_matchings=True)
_RULES = {"auto": _V4, "v1": _V1, "v2": _V2, "v3": _V3, "v4": _V4}


def rules_of(schemes: str) -> Rules:
    check_choice("schemes", schemes, Schemes)
    return _RULES[schemes]
