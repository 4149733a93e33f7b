"""Stage `sheet_effects`: what each column that no option names would do to the verdict."""

import pandas as pd

from hdmc.readers.names import distinct
from hdmc.schemas.config import Config, comma_separated
from hdmc.schemas.messages import flag
from hdmc.tasks.context import Context
from hdmc.tasks.stages.sheet_effects.columns import name_stems, technical_groups, unused_columns
from hdmc.tasks.stages.sheet_effects.notes import effect_notes
from hdmc_core.blockwise import TECHNICAL, Variables, examine_columns, moments_of, rules_of

# What the table calls the stems of the samples' names, which are tried as if they were a column
STEMS = "stem of the sample's name"


def _replaced(row: pd.Series, variables: Variables, config: Config) -> str:
    """The stated option that the row's flag takes the place of, if any."""
    if row["role"] == "subject" and config.subject and config.subject != row["column"]:
        return flag("subject", config.subject)
    if row["role"] and row["column"] in variables.nuisance:
        name = "covariate" if row["column"] in config.covariate else "block"
        return flag(name, row["column"])
    return ""


def _with_groups_flag(table: pd.DataFrame, kept: list[str]) -> pd.Series:
    """The flags, with the option that leaves out the technical groups as the examination did."""
    is_technical = table["relation"] == TECHNICAL
    tested = is_technical & table["group_p_value"].notna()
    if not tested.any():
        return table["flag"]
    flags = (flag("groups", comma_separated(kept)) + " " + table["flag"]).str.rstrip()
    return flags.where(tested | (table["flag"] != ""), "")


def sheet_effects(context: Context) -> None:
    """Write a row for each unused column and each term, and warn where a verdict changes."""
    config, store = context.config, context.store
    moments, variables = moments_of(context.run.summary), context.run.variables
    sheet, unused = store.read("samples").set_index("sample"), unused_columns(store, config.decimal)
    stems_name = distinct([STEMS], sheet.columns)[0]
    vetted = rules_of(config.schemes).vets_columns
    if (stems := name_stems(sheet.index, sheet, vetted)) is not None:
        unused[stems_name] = stems
    labels = [str(label) for label in moments.labels]
    technical = technical_groups(labels, config.control)

    test = {"control": config.control, **context.verdict}
    table = examine_columns(moments, variables, unused, technical, guessed=[stems_name], **test)
    is_stem = table["column"] == stems_name
    unusable = flag("subject", stems_name)  # no option can name the stems
    table["flag"] = table["flag"].map(lambda flags: flags.replace(unusable, "").strip())
    # Only as subjects are stems more than a guess at what the names mean.
    table = table[~is_stem | ((table["role"] == "subject") & table["advised"])].copy()
    table["flag"] = _with_groups_flag(table, [name for name in labels if name not in technical])
    table["replaces"] = [_replaced(row, variables, config) for _, row in table.iterrows()]
    store.note_all(effect_notes(table, unused, labels, technical, stems_name))
    store.write("sheet_effects", table)
