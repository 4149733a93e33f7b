"""Whether blanks, QCs or an order that the run was not told to use would change the list."""

from collections.abc import Iterator

from hdmc.report.feature_scan import largest_significant
from hdmc.report.results import Results
from hdmc.schemas.messages import flag
from hdmc_core.blockwise import Bearing, Check, Doubt, Topic

# Advise if this share and number of the listed features are affected. Above a third, say so in
# the finding.
MIN_SHARE, MIN_FEATURES, MIN_SHARE_FOR_CAVEAT = 0.1, 3, 1 / 3
UNUSED_INJECTIONS = Check(
    "unused-qcs",
    Topic.NORMALISATION,
    Bearing.LIST,
    meaning="The batch's blanks or pooled QCs show that listed features are background or drift.",
    harmless="Those injections are not blanks or pools of these samples.",
    action="Name them with --blank, --qc and --order.",
)


def check(run: Results) -> Iterator[Doubt]:
    if not (run.store.has("injections") and run.store.has("feature_effects")):
        return
    sizes = largest_significant(run.store.source("feature_effects"), len(run.pair_lists), run.alpha)
    listed = run.store.read("features")[run.kept].assign(size=sizes).query("size > 0")
    listed = listed.reindex(columns=["size", "blank_ratio", "qc_rsd", "qc_drift"])
    injections, settings = run.table("injections"), run.settings
    options = injections[~injections["stated"]].groupby("role")["option"].first().to_dict()
    faults = {}
    if "blank" in options:
        is_background = listed["blank_ratio"] < settings["blank_fold"]
        faults["about as high in the blanks"] = is_background, [options["blank"]]
    if "order_column" in injections and not settings["order"]:
        remedy = [options.get("qc", ""), flag("order", injections["order_column"][0])]
        faults["largely drift, by the pooled QCs"] = listed["qc_drift"] > listed["size"] / 2, remedy
    if "qc" in options:
        faults["unsteady in the pooled QCs"] = (
            listed["qc_rsd"] > settings["max_rsd"],
            [options["qc"]],
        )
    for what, (is_affected, remedy) in faults.items():
        if is_affected.sum() >= max(MIN_FEATURES, MIN_SHARE * len(listed)):
            share, typed = is_affected.mean(), " ".join(filter(None, remedy))
            seen, is_grave = (
                f"{share:.0%} of the significant features are {what}",
                share > MIN_SHARE_FOR_CAVEAT,
            )
            yield UNUSED_INJECTIONS.doubt(
                f"{seen}. Add {typed}",
                headline=f"{seen} (add {typed})." if is_grave else "",
                remedy=typed,
                n_features=is_affected.sum(),
                bears_on=Bearing.VERDICT if is_grave else None,
            )
