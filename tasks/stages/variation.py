"""Stage `variation`: the hidden factors and the samples' weights, which later stages then use."""

import hdmc_core as hd
from hdmc.schemas.messages import about
from hdmc.tasks.context import Context
from hdmc_core.blockwise import count_of_hidden, moments_of, rules_of, weighed


def variation(context: Context) -> None:
    """Write the factors, whether or not they are adjusted for, and the weights of noisy samples."""
    config, store = context.config, context.store
    for name in ("hidden_factors", "weights"):  # an interrupted attempt may have left them
        (store.folder / store.relative(name)).unlink(missing_ok=True)
    matrix, count = context.run.matrix, count_of_hidden(config.hidden)
    with about(config.matrix):
        factors = hd.hidden_factors(context.run.summary, matrix, count or None, config.schemes)
    if len(factors):
        store.write("hidden_factors", factors.assign(adjusted=factors["adjustable"] & (count != 0)))
    if count != 0:
        taken = factors.groupby("factor")["adjustable"].all()
        rest = "" if taken.all() else " The rest cannot be told from the effect itself."
        store.note("info", f"Adjusted for {taken.sum()} of {len(taken)} hidden factors.{rest}")
    if config.weights == "auto":
        moments, notes = weighed(moments_of(context.run.summary), matrix, rules_of(config.schemes))
        store.note_all(notes)
        if moments.weights is not None:
            store.write("weights", hd.Summary(moments).weights.rename_axis("sample").reset_index())
