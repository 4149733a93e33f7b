"""A finished run in Python: its finding, its tables, its figures and an AnnData."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as pq

from hdmc._in_memory import with_plain_text
from hdmc.readers.grids.cells import is_missing
from hdmc.readers.names import distinct
from hdmc.report.drawing.canvas import data_uri
from hdmc.report.html import render
from hdmc.report.overview import answer_in
from hdmc.report.results import PAIR
from hdmc.report.summaries import SUMMARY
from hdmc.schemas.messages import listing
from hdmc.storage.matrix_slabs import vectors
from hdmc.storage.store import Store, read_manifest
from hdmc_core import InputError

# When a comparison is turned round, these change their sign, and those their names.
_ENDS = {"lower": "upper", "ci_lower": "ci_upper"}
_SIGNED = (
    "difference",
    "shrunk_difference",
    "log2_fold_change",
    "statistic",
    *_ENDS,
    *_ENDS.values(),
)
_SWAPPED = {"reference": "target", "reference_mean": "target_mean", **_ENDS}


def _turned(rows: pd.DataFrame) -> pd.DataFrame:
    negated = rows.assign(**{name: -rows[name] for name in _SIGNED if name in rows})
    return negated.rename(columns=_SWAPPED | {b: a for a, b in _SWAPPED.items()})[rows.columns]


def _hdf5_keys(names: Iterable[str]) -> list[str]:
    """HDF5 takes a slash for a folder."""
    return distinct(name.replace("/", "_") for name in names)


def _annotations(table: pd.DataFrame, labels: Iterable[str]) -> pd.DataFrame:
    """A table as AnnData writes it. Columns of numbers become numbers, unless they are `labels`."""
    for name in table.columns.difference(list(labels)):
        # A number with a leading zero is a code.
        if pd.api.types.is_string_dtype(cells := table[name]) and not cells.str.match(r"0\d").any():
            numbers = pd.to_numeric(cells, errors="coerce")
            if numbers.notna().any() and cells[numbers.isna()].map(is_missing).all():
                table[name] = numbers
    table = with_plain_text(table)
    for name in table.select_dtypes(object):
        # AnnData would make categories of these, with strings that it cannot write under pandas 3.
        if table[name].duplicated().any():
            table[name] = pd.Categorical(table[name], pd.Index(table[name].unique(), dtype=object))
    return table.set_axis(_hdf5_keys(table.columns), axis=1)


@dataclass(frozen=True)
class Figure:
    """One figure of a report, which a notebook shows. `svg` is its text."""

    svg: str = field(repr=False)

    def _repr_svg_(self) -> str:
        return self.svg

    def save(self, path: str | PathLike[str]) -> None:
        """Write the figure as SVG."""
        if Path(path).suffix.lower() != ".svg":
            raise InputError(f"{path}: figures are saved as SVG. End the name with .svg")
        Path(path).write_text(self.svg, "utf-8")


class Run:
    """A finished run, which a notebook shows by its finding. Make one with `load`.

    Attributes
    ----------
    folder : Path
        The run folder.
    verdict : str
        The report's headline.
    warnings : list of str
        What should temper it.
    tables, figures : list of str
        The names that `table` and `plot` take.
    """

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder = Path(folder)
        self._manifest, self._store = read_manifest(self.folder), Store(self.folder)
        self.verdict, self.warnings = self._manifest.verdict, self._manifest.warnings
        self.tables, self.figures = (
            [Path(path).stem for path in self._manifest.outputs if path.startswith(f"{kind}/")]
            for kind in ("tables", "figures")
        )

    def __repr__(self) -> str:
        return "\n".join([self.verdict, *(f"Warning: {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        listings, checks = [], []
        if SUMMARY in self._manifest.outputs and not self._manifest.settings["by"]:
            answer = answer_in(self.folder)
            listings = list(filter(None, [answer.counts, answer.leaders]))
            checks = json.loads((self.folder / SUMMARY).read_bytes())["checks"].items()
        return render("notebook.html.j2", run=self, listings=listings, checks=checks)

    def table(self, name: str) -> pd.DataFrame:
        """Read one table, as `read_table` does."""
        if name not in self.tables:
            raise InputError(
                f"{self.folder} has no table '{name}'. It has {listing(self.tables, 50)}."
            )
        if name not in ("matrix", "gram"):
            return self._store.read(name)
        table = pq.read_table(self._store.source(name))
        index = pd.Index(table.column(0).to_pylist(), name=table.column_names[0])
        samples = self._store.read("samples")["sample"]
        return pd.DataFrame(vectors(table["values"]), index, samples, copy=True)

    def features(self, reference: str | None = None, target: str | None = None) -> pd.DataFrame:
        """Read `feature_effects`, or the comparisons with this reference, target or both.

        A comparison that was made the other way round is turned. A run without groups gives
        `term_effects`.
        """
        if reference is None and target is None:
            has_pairs = "feature_effects" in self.tables or "term_effects" not in self.tables
            return self.table("feature_effects" if has_pairs else "term_effects")
        path, parts = self._store.source("feature_effects"), []
        for names in (("reference", "target"), ("target", "reference")):
            sides = zip(names, (reference, target), strict=True)
            wanted = [(name, "==", str(label)) for name, label in sides if label is not None]
            parts.append(pq.read_table(path, filters=wanted).to_pandas())
        if (rows := pd.concat([parts[0], _turned(parts[1])], ignore_index=True)).empty:
            pairs = self.table("pairwise")
            known = (pairs["target"] + " vs " + pairs["reference"]).unique()
            raise InputError(f"{self.folder} has no such comparison. It has {listing(known, 30)}.")
        return rows

    def plot(self, name: str) -> Figure:
        """Get one of `figures`. The start of a name, such as "volcano", gives the leading one."""
        paths = [self.folder / "figures" / f"{own}.svg" for own in self.figures]
        if not (starting := [path for path in paths if path.stem.startswith(name)]):
            raise InputError(
                f"{self.folder} has no figure '{name}'. It has {listing(self.figures, 50)}."
            )
        page = (self.folder / "report.html").read_text("utf-8")
        texts = [
            path.read_text("utf-8")
            for path in starting
            if name not in self.figures or path.stem == name
        ]
        return Figure(min(texts, key=lambda svg: page.find(data_uri(svg))))

    def to_anndata(self) -> Any:
        """Give the prepared values as samples × features, with each comparison in `varm`."""
        try:
            from anndata import AnnData
        except ImportError:
            raise InputError("to_anndata needs anndata: pip install 'hdmc[anndata]'") from None
        self._store.source("matrix")  # called for its refusal, which says where the matrix is
        features = self.table("features").query("kept").drop(columns=["kept", "reason"])
        design = self._store.read("design").query("role not in ['slope', 'trend']")
        data = AnnData(
            self.table("matrix").to_numpy().T,
            _annotations(self.table("samples").set_index("sample"), ["group", *design["column"]]),
            _annotations(features.set_index("feature"), features.columns),
            {"hdmc": {"verdict": self.verdict, "warnings": self.warnings}},
        )
        if "feature_effects" in self.tables:
            pairs = list(self.features().groupby(PAIR, sort=False))
            keys = _hdf5_keys(f"{target}_vs_{reference}" for (reference, target), _ in pairs)
            for key, (_, rows) in zip(keys, pairs, strict=True):
                results = rows.drop(columns=[*PAIR, "feature", "symbol"]).set_axis(data.var_names)
                data.varm[key] = with_plain_text(results)
        return data
