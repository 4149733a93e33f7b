"""Stage `ingest`: the user's matrix, in whatever format, to working files."""

import errno
import shutil
from dataclasses import fields
from pathlib import Path

import pandas as pd

from hdmc.readers.annotation import read_annotation
from hdmc.readers.detect import open_matrix
from hdmc.readers.lists import read_tx2gene
from hdmc.readers.names import SYMBOL_NAMES, column_key, distinct
from hdmc.readers.screening.rows import screen_features
from hdmc.readers.screening.strays import TOTAL
from hdmc.readers.sheet import Sheet, read_sheet
from hdmc.readers.source import POOLED_CELLS, ReadSettings, Request, Source, explained
from hdmc.schemas.config import Config, is_matrix_role
from hdmc.schemas.messages import listing
from hdmc.storage.raw_values import list_raw_parts
from hdmc.storage.store import Store
from hdmc.tasks.context import Context
from hdmc.tasks.stages.raw_pieces import store_values, within_limits
from hdmc_core import InputError
from hdmc_core.blockwise import MAX_FEATURES, Bearing, Check, Topic, symbols_in

_HTSEQ = ("no_feature", "ambiguous", "too_low_aQual", "not_aligned", "alignment_not_unique")
_STAR = ("N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous")
_TALLIES = {*_HTSEQ, *_STAR, *(f"__{name}" for name in _HTSEQ)}
_KRAKEN = "classified at a higher level|cannot be assigned to "
_TOTALS = {"Total", "TOTAL", "total", "Sum", "SUM", "sum", "Grand Total"}
_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
_DATE = rf"\d{{1,2}}-{_MONTH}(?:-\d+)?|{_MONTH}-\d\d|\d{{4}}-\d\d-\d\d.*|\d\d?/\d\d?/\d{{2,4}}"
_OTHER_IDS = "Export the ids again, or choose others with --feature-column."
ODD_FEATURE_IDS = Check(
    "odd-feature-ids",
    Topic.INPUT,
    Bearing.ASIDE,
    meaning="Some feature ids are blank, repeated, or were turned into dates by Excel.",
    harmless="You will not look those features up, or match them to gene sets.",
    action="Export the ids again, or choose unique ones with --feature-column.",
)


def check_disk(folder: Path, needed: int) -> None:
    if (free := shutil.disk_usage(folder).free) < needed:
        need = f"needs about {needed / 1e9:.2f} GB of disk, and {free / 1e9:.2f} GB is free"
        advice = "Free some space, or put the output elsewhere"
        raise OSError(errno.ENOSPC, f"This run {need}. {advice}", str(folder.parent))


def read_settings(config: Config) -> ReadSettings:
    """Take what the readers may use, all of which the manifest then records as read."""
    values = {field.name: getattr(config, field.name) for field in fields(ReadSettings)}
    values.update(conditions=config.conditions(), label_columns=config.label_columns())
    return ReadSettings(**values)


def open_sheet(config: Config, scratch: Path) -> Sheet | None:
    if config.samples is None:
        return None
    keys = ("encoding", "cls_zero_first", "group", "trend")
    return read_sheet(config.samples, scratch, **{key: getattr(config, key) for key in keys})


def open_source(request: Request) -> Source:
    source = open_matrix(request)
    # The estimate counts the header and any title too.
    n_features = source.n_features if source.n_features > MAX_FEATURES + 500 else 0
    within_limits(request.path, len(source.samples), n_features)
    with explained(source.reading):
        _check_ids(pd.Series(source.samples), request)
    return source


def _check_ids(ids: pd.Series, request: Request) -> None:
    if ids.eq("").any():
        raise InputError(
            f"{request.path}: sample number {ids.eq('').argmax() + 1} has no id. Give it one "
            "or, if that row holds units or remarks, delete it."
        )
    if ids.duplicated().any():
        raise InputError(
            f"{request.path}: duplicate sample ids {listing(ids[ids.duplicated()].unique())}. Give "
            "each sample its own id; --average merges technical replicates."
        )


def _describe_features(
    table: pd.DataFrame, is_total: pd.Series, config: Config, store: Store
) -> pd.DataFrame:
    """Add `reason` for rows that are no features, and `symbol`, and warn of odd ids."""
    ids = table["feature"]

    def warn(message: str) -> None:
        store.note_all([ODD_FEATURE_IDS.doubt(f"{message} {_OTHER_IDS}")])

    if ids.eq("").any():
        warn(f"{ids.eq('').sum():,} features have no id, and are named by their row.")
        ids = ids.mask(ids.eq(""), "row " + (table.index + 1).astype(str).to_series(table.index))
    reason = table.pop("reason") if "reason" in table else pd.Series("", table.index)
    reason = reason.mask(ids.isin(_TALLIES), "a tally of reads, not a gene")
    # Under --keep-all, the name alone does not make a row a total.
    reason = reason.mask(ids.isin(_TOTALS) & (is_total | (not config.keep_all)), TOTAL)
    reason = reason.mask(ids.isin(config.exclude), "excluded by --exclude")
    keys = {column_key(name): name for name in table.columns[1:]}
    named = next((keys[key] for key in SYMBOL_NAMES if key in keys), None)
    symbol = pd.Series("", table.index)
    if named:
        symbol = table.pop(named).map(lambda text: text if symbols_in(text) else "")
    if len(repeated := ids[ids.duplicated()].unique()):
        warn(f"Duplicate feature ids are kept as separate features: {listing(repeated, 3)}.")
    for names in (ids, symbol):
        if len(dates := names[names.str.fullmatch(_DATE, case=False)]):
            warn(f"Some gene names look like dates made by Excel: {listing(dates, 3)}.")
    return table.assign(feature=ids, reason=reason, symbol=symbol)


def _annotated(
    features: pd.DataFrame, path: Path, encoding: str | None, store: Store
) -> pd.DataFrame:
    """Add the names of `--annotation`, and keep a copy. Where it has none, the matrix's stay."""
    store.was_read.add("input:annotation")
    names = read_annotation(path, features["feature"], store.scratch, encoding, store.notes)
    store.write("annotation", names)
    for name in ("symbol", "description"):
        features[name] = names[name].mask(names[name] == "", features.get(name, ""))
    return features


def store_source(
    source: Source, config: Config, store: Store, sheet_columns: list[str] | None = None
) -> None:
    """Write the values as `raw`, and what is known of their rows and columns.

    The features are screened if `sheet_columns` is given, even empty. It is not for a new batch,
    whose run has already chosen the features.
    """
    n_samples = len(source.samples)
    with explained(source.reading):
        stored = store_values(source, config.matrices[0], store.folder)
    if not stored.features:
        raise InputError(f"{config.matrix}: there are no rows of data under the header.")
    list_raw_parts(store, stored.parts, n_samples)
    store.note_all(source.notes)
    scales = stored.scales.table()
    rows = pd.concat(stored.features, ignore_index=True)
    features = _describe_features(rows, scales["is_total"], config, store)
    if sheet_columns is not None:
        if config.annotation:
            features = _annotated(features, config.annotation, config.encoding, store)
        features["reason"], notes = screen_features(
            features, scales, source.kind, sheet_columns, read_settings(config)
        )
        store.note_all(notes)
    is_htseq = features["feature"].isin(_TALLIES).any()
    store.write("source_features", features)
    store.write("source_samples", pd.DataFrame({"sample": source.samples}))
    labels = source.labels.set_axis(distinct(source.labels.columns), axis=1)
    store.write("source_labels", labels)
    facts = {"format": source.format, "orientation": source.orientation, "kind": source.kind}
    facts["reading"] = source.reading
    if is_htseq:
        facts |= {"format": f"HTSeq or STAR counts, {source.format}", "kind": "counts"}
    elif not source.kind and not config.keep_all and features["feature"].str.match(_KRAKEN).any():
        facts |= {"format": f"Kraken table, {source.format}", "kind": "microbiome"}
    store.write("source", pd.DataFrame([facts]))


def ingest_batch(config: Config, store: Store, run: Store) -> None:
    """Read a new batch for a finished run."""
    features = run.read("features")
    genes = run.read("tx2gene") if run.has("tx2gene") else None
    request = Request(
        read_settings(config),
        store.folder,
        known_features=frozenset(features["feature"]),
        genes=genes,
        known_annotations=frozenset(features.columns),
    )
    store_source(open_source(request), config, store)


def _read_genes(context: Context) -> pd.DataFrame | None:
    """Read the table of `--tx2gene`, and keep a copy for `predict`."""
    if not context.config.tx2gene:
        return None
    genes = read_tx2gene(context.input("tx2gene"), context.store.scratch, context.config.encoding)
    context.store.write("tx2gene", genes)
    return genes


def pooled_cells(store: Store) -> bool:
    """Whether the samples are pseudobulk, so that the sheet and `--where` are already applied."""
    return bool(store.read("source")["orientation"].iloc[0] == POOLED_CELLS)


def ingest(context: Context) -> None:
    config, store = context.config, context.store
    for role in filter(is_matrix_role, config.inputs()):
        context.input(role)
    if config.samples:
        context.input("samples")
    sheet = open_sheet(config, store.scratch)
    known_ids, table = (sheet.columns(), sheet.table) if sheet else ([], None)
    genes = _read_genes(context)
    request = Request(read_settings(config), store.scratch, known_ids, sheet=table, genes=genes)
    source = open_source(request)
    if sheet and source.orientation == POOLED_CELLS:
        store.note_all(sheet.notes)
    n, p = len(source.samples), source.n_features
    # The values as read and as prepared, and the Gram matrix
    check_disk(store.folder, 8 * n * (2 * p + n) + (5 << 20))
    store_source(source, config, store, [] if table is None else list(table.columns))
