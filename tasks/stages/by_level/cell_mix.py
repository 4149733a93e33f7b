"""The shares of the cell types as a matrix of their own, to be tested under the study's design.

The scale is that of Phipson and others, "propeller: testing for differences in cell type
proportions in single cell data".
"""

import numpy as np
import pandas as pd

from hdmc.readers.names import GROUP_NAMES, column_key, distinct, find_column
from hdmc.schemas.config import Config, make_config
from hdmc.storage.store import CELL_MIX, Store
from hdmc.tasks.context import Context

# The settings that the test of the mix shares with those of the levels
_DESIGN = (
    *("group", "groups", "control", "levels", "subject", "factor", "trend", "spline", "block"),
    *("covariate", "contrast", "alpha", "resamples", "seed", "schemes", "keep_na", "keep_case"),
    "no_sample_values",
)


def _specimen_columns(labels: pd.DataFrame, config: Config) -> list[str]:
    """The columns that kept cells apart, besides their type."""
    names = [config.subject, config.group, config.factor, config.trend, *config.blocks]
    found = [find_column(name, list(labels)) for name in names if name]
    if config.has_groups and not config.group:
        found += [name for name in labels if column_key(name) in GROUP_NAMES][:1]
    return list(dict.fromkeys(filter(None, found)))


def _shared_label(values: pd.Series) -> str:
    """A specimen's label. Numbers that differ among its types are averaged."""
    if values.nunique() == 1:
        return str(values.iloc[0])
    numbers = pd.to_numeric(values, errors="coerce")
    return "" if numbers.isna().any() else repr(float(numbers.mean()))


def write_shares(labels: pd.DataFrame, column: str, context: Context) -> None:
    """Write the types' shares, if specimens hold several. The last of `labels` counts the cells."""
    config, keys = context.config, _specimen_columns(labels, context.config)
    specimen = labels.groupby(keys).ngroup().to_numpy()
    sizes = labels.iloc[:, -1].astype(int)
    cells = sizes.groupby([labels[column].to_numpy(), specimen]).sum().unstack(fill_value=0)
    if (cells > 0).sum().median() < 2:
        return
    covariates = filter(None, (find_column(name, list(labels)) for name in config.covariate))
    samples = labels[list(dict.fromkeys([*keys, *covariates]))].groupby(specimen).agg(_shared_label)
    ids = distinct(map("_".join, samples[keys].to_numpy()), ["feature"])
    samples.insert(0, distinct(["specimen"], samples.columns)[0], ids)
    shares = pd.DataFrame(np.arcsin(np.sqrt(cells / cells.sum()))).set_axis(ids, axis=1)
    context.store.write("cell_shares", shares.rename_axis("feature").reset_index())
    context.store.write("cell_samples", samples)


def mix_config(config: Config, store: Store) -> Config | None:
    """The settings of the run on the shares, if there are any."""
    if not store.has("cell_shares"):
        return None
    return make_config(
        {key: getattr(config, key) for key in _DESIGN}
        | {"matrix": store.source("cell_shares"), "samples": store.source("cell_samples")}
        | {"id_column": store.read("cell_samples").columns[0], "orientation": "features"}
        | {"transform": "none", "normalise": "off", "zeros": "measured", "keep_all": True}
        | {"out": store.folder / CELL_MIX}
    )
