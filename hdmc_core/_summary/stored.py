"""A summary's inner products as plain arrays that can be stored, and the summary made from them."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from hdmc_core._summary.arrangement import arrange
from hdmc_core._summary.gram import Origin, coordinates, is_tall, split_gram
from hdmc_core._summary.inner_products import Geometry, Gram
from hdmc_core._summary.layout import Variables
from hdmc_core._summary.moments import Summary
from hdmc_core._summary.slabs import Slabs
from hdmc_core._summary.trace_tables import traces_from_tables
from hdmc_core._util import Array

_ORIGIN_COLUMNS = ["centre", "ones", "centre_square", "centre_sum"]


def stored_gram(products: Array) -> tuple[Array, pd.DataFrame]:
    """Split the sum of `Slabs.products` into the Gram matrix and a table of its `Origin`."""
    gram, origin = split_gram(products)
    return gram.matrix, pd.DataFrame({name: getattr(origin, name) for name in _ORIGIN_COLUMNS})


def restore_summary(
    variables: Variables,
    data: Slabs,
    n_features: int,
    read_gram: Callable[[list[str]], tuple[Array, pd.DataFrame]],
    trace_tables: list[pd.DataFrame],
    weights: Array | None = None,
) -> Summary:
    """Rebuild a summary from what `stored_gram` gave, or from the data itself if that is tall.

    `read_gram` takes the names of the table's columns. `trace_tables` holds `group_traces` and
    `pair_traces`; if it is empty, the traces are computed. `weights` are the samples'.
    """
    groups = variables.membership
    geometry: Geometry
    if is_tall(len(groups), n_features, groups.nunique()):
        geometry, origin = coordinates(np.vstack([data.read(i).T for i in range(data.count)]).T)
    else:
        gram, table = read_gram(_ORIGIN_COLUMNS)
        centre, ones, square, total = table.to_numpy().T
        geometry, origin = Gram(gram), Origin(centre, ones, square[0], total[0], n_features)
    traces = traces_from_tables(*trace_tables) if trace_tables else None
    return Summary(arrange(geometry, origin, variables, traces).with_weights(weights))
