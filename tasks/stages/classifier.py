"""Stage `classifier`: the error of each rule, and the signature that `predict` uses."""

import numpy as np
import pandas as pd

import hdmc_core as hd
from hdmc.tasks.context import Context
from hdmc_core.blockwise import Signature, errors_and_selection, moments_of


def _signature_table(signature: Signature, labels: list[str], kept: pd.DataFrame) -> pd.DataFrame:
    """A row for each selected feature and group, the most telling feature first."""
    deviations = np.sqrt(signature.variances)
    order = np.argsort(-np.ptp(signature.means, axis=0) / deviations, kind="stable")
    rows = order.repeat(len(labels))
    table = kept.iloc[signature.positions[rows]][["feature", "symbol"]].reset_index(drop=True)
    return table.assign(
        position=signature.positions[rows],
        group=np.tile(labels, len(order)),
        mean=signature.means[:, order].T.ravel(),
        deviation=deviations[rows],
    )


def classifier(context: Context) -> None:
    config, store = context.config, context.store
    summary = context.run.summary
    moments, predictions = moments_of(summary), hd.predictions(summary)
    selects = config.classifier == "auto" and not config.no_features
    errors, selection = errors_and_selection(moments, context.run.matrix if selects else None)
    store.write("classifier", errors)
    labels = [str(label) for label in moments.labels]
    if selection is not None:
        in_input_order = selection.predicted[np.argsort(moments.order)]
        predictions["sparse_predicted"] = np.array(labels)[in_input_order]
    store.write("predictions", predictions)
    if selection is not None and selection.signature is not None:
        features = store.read("features", ["feature", "symbol", "kept"])
        kept = features[features["kept"]]
        store.write("signature", _signature_table(selection.signature, labels, kept))
