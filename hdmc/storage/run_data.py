"""A run's tables as the objects that the core takes."""

import numpy as np
import pandas as pd

from hdmc.storage.design import hidden_covariates, variables_of
from hdmc.storage.matrix_slabs import read_slab, slab_spans
from hdmc.storage.preparation import load_preparation
from hdmc.storage.store import Store
from hdmc.storage.stored_matrix import StoredMatrix
from hdmc_core import Summary
from hdmc_core.blockwise import Learned, Variables, restore_summary


def _read_variables(store: Store) -> Variables:
    variables = variables_of(store.read("samples"), store.read("design"))
    return variables.adjusted_for(hidden_covariates(store))


def read_summary(store: Store, *, with_traces: bool = True) -> Summary:
    """Rebuild the core's summary from a run's tables. Traces not read are computed."""
    variables, matrix = RunData(store).variables, RunData(store).matrix

    def read_gram(columns: list[str]) -> tuple[np.ndarray, pd.DataFrame]:
        path, gram = store.source("gram"), np.empty((len(variables.membership),) * 2)
        for i, rows in enumerate(slab_spans(path)):
            gram[rows] = read_slab(path, i)
        return gram, store.read("gram", columns)

    traces = [store.read("group_traces"), store.read("pair_traces")] if with_traces else []
    weights = store.read("weights")["weight"].to_numpy() if store.has("weights") else None
    return restore_summary(variables, matrix, matrix.spans[-1].stop, read_gram, traces, weights)


class RunData:
    """Each object is built once, and shared by the run's stages in this process: change none.

    It is built again when one of its tables is rewritten, as when `variation` changes the design.
    Each use counts as a read of those tables by `store`.
    """

    def __init__(self, store: Store) -> None:
        self.store = store

    @property
    def variables(self) -> Variables:
        """The design as it is analysed, with any hidden factors that are adjusted for."""
        return self.store.remembered("variables", _read_variables)

    @property
    def summary(self) -> Summary:
        return self.store.remembered("summary", read_summary)

    @property
    def matrix(self) -> StoredMatrix:
        """The prepared values, which stay on disk."""
        return self.store.remembered("matrix", StoredMatrix)

    @property
    def matrix_with_findings(self) -> StoredMatrix:
        return self.store.remembered("findings", StoredMatrix.with_findings)

    @property
    def preparation(self) -> Learned:
        return self.store.remembered("preparation", load_preparation)
