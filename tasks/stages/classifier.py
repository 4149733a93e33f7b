"""Stage `classifier`: the error of each rule, and how well the rule of `predict` does."""

import numpy as np
import pandas as pd

import hdmc_core as hd
from hdmc.schemas.config import Config
from hdmc.storage.run_data import RunData
from hdmc.tasks.context import Context
from hdmc_core.blockwise import Trained, error_table, moments_of, train_on

# A panel holds this many features beside the signature, if the samples must be normalised.
PANEL_REFERENCES = 20


def trained_rule(run: RunData, config: Config) -> Trained:
    """The run's classifier. It is the same whenever it is trained, so `predict` trains it too."""
    variables = run.variables
    others = [column for column in (variables.factor, variables.trend) if column is not None]
    table = pd.concat([variables.nuisance, *others], axis=1)
    data = run.matrix if config.classifier == "auto" and not config.no_features else None
    return train_on(moments_of(run.summary), data, table, config.signature_size, config.schemes)


def panel_references(run: RunData, trained: Trained) -> np.ndarray:
    """The rows of `matrix` that can normalise a panel: abundant, and the least variable."""
    if not run.preparation.normaliser.reference or trained.best is None:
        return np.empty(0, int)
    values = run.matrix.read(0)
    weights = run.preparation.known["weight"][run.preparation.kept][: values.shape[1]]
    is_fit = (values.mean(axis=0) >= np.median(values.mean(axis=0))) & (weights >= weights.mean())
    rows = np.setdiff1d(np.flatnonzero(is_fit), trained.best.positions)
    return rows[np.argsort(values[:, rows].var(axis=0), kind="stable")[:PANEL_REFERENCES]]


def _write_signature(context: Context, trained: Trained, labels: list[str]) -> None:
    """A row for each selected feature and group, the most telling feature first."""
    signature = trained.signature
    assert signature is not None
    kept = context.store.read("features", ["feature", "symbol", "kept"]).query("kept")
    kept = kept[["feature", "symbol"]]
    deviations, means = np.sqrt(signature.variances), signature.effects[: len(labels)]
    order = np.argsort(-np.ptp(means, axis=0) / deviations, kind="stable")
    rows = order.repeat(len(labels))
    table = kept.iloc[signature.positions[rows]].assign(
        position=signature.positions[rows],
        group=np.tile(labels, len(order)),
        mean=means[:, order].T.ravel(),
        deviation=deviations[rows],
        frequency=trained.frequencies()[rows],
    )
    context.store.write("signature", table)
    references = kept.iloc[panel_references(context.run, trained)].assign(role="reference")
    selected = kept.iloc[signature.positions[order]].assign(role="signature")
    context.store.write("panel", pd.concat([selected, references]))


def classifier(context: Context) -> None:
    config, store, summary = context.config, context.store, context.run.summary
    moments, predictions = moments_of(summary), hd.predictions(summary)
    trained, labels = trained_rule(context.run, config), [str(label) for label in moments.labels]
    selects = config.classifier == "auto" and not config.no_features
    store.write("classifier", error_table(moments, trained if selects else None))
    if trained.folds.is_nested:
        held_out = trained.probabilities[np.argsort(moments.order)]
        if selects:
            predictions["sparse_predicted"] = np.array(labels)[held_out.argmax(axis=1)]
        for label, column in zip(labels, held_out.T, strict=True):
            predictions[f"probability_{label}"] = column
        store.write("classifier_performance", trained.performance(labels, config.alpha))
        store.write("signature_sizes", trained.size_table(summary.n_features))
    store.write("predictions", predictions)
    if trained.signature is not None:
        _write_signature(context, trained, labels)
