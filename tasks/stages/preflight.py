"""Stage `preflight`: refuse now what a later stage would refuse after the costly work.

It is the last stage of `hdmc check`, and writes nothing.
"""

import numpy as np

from hdmc.schemas.config import Config
from hdmc.storage.matrix_slabs import read_slab, slab_spans
from hdmc.tasks.context import Context
from hdmc.tasks.stages.features import matched_sets
from hdmc_core import InputError
from hdmc_core.blockwise import check_testable, feature_plan


def _check_resamples(config: Config) -> None:
    """Refuse too few resamples for gene sets or features, and name the option to change."""
    if config.resamples == 0 and config.gene_sets:
        raise InputError("Gene sets are tested by resampling. Leave out --resamples 0.")
    if not config.no_features:
        try:
            feature_plan(config.feature_resamples, config.seed, config.alpha)
        except InputError as error:
            raise InputError(f"{error} Raise --feature-resamples, or give --no-features.") from None


def _check_variation(context: Context) -> None:
    """Refuse groups that are all copies of one sample. Real data passes on its first rows."""
    groups = context.store.read("samples", ["group"])["group"].to_numpy()
    _, first_of_group, codes = np.unique(groups, return_index=True, return_inverse=True)
    path = context.store.source("matrix")
    for index in range(len(slab_spans(path))):
        values = read_slab(path, index)
        if (values != values[:, first_of_group[codes]]).any():
            return
    raise InputError(
        f"{context.config.matrix}: there is no variation within any group, so there is no noise "
        "to judge a difference by. Give each sample's own values, not its group's mean."
    )


def preflight(context: Context) -> None:
    """Check that every analysis that was asked for can be made of the prepared values."""
    config = context.config
    check_testable(context.run.variables, config.resamples, config.contrasts())
    _check_resamples(config)
    if config.min_fold and config.no_features:
        raise InputError("--min-fold tests single features. Leave out --no-features.")
    if config.gene_sets:
        matched_sets(context, context.gene_sets([]))
    _check_variation(context)
