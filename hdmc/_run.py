"""A finished run in Python: its finding, its tables, its figures and an AnnData."""

import json
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as pq

from hdmc._in_memory import with_plain_text
from hdmc.readers.grids.cells import is_missing
from hdmc.readers.names import distinct
from hdmc.report.drawing.canvas import data_uri
from hdmc.report.drawing.sizing import at_size, in_points, millimetres
from hdmc.report.findings import Findings
from hdmc.report.html import render
from hdmc.report.overview import answer_in
from hdmc.report.results import PAIR
from hdmc.report.summaries import SUMMARY
from hdmc.schemas.config import split_labels
from hdmc.schemas.formats import FORMAT_VERSION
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
_SUFFIXES = {"supplement": (".xlsx",), "figure": (".svg", ".pdf")}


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


@contextmanager
def _draft(path: Path) -> Iterator[Path]:
    """A file beside `path`, which takes its place if all goes well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _require_suffix(path: Path, *suffixes: str) -> None:
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: end the name with {' or '.join(suffixes)}")


@dataclass(frozen=True)
class Figure:
    """One figure of a report, which a notebook shows. `svg` is its text."""

    svg: str = field(repr=False)

    def _repr_svg_(self) -> str:
        return self.svg

    def save(self, path: str | PathLike[str]) -> None:
        """Write the figure as SVG or PDF, as the name ends."""
        _require_suffix(Path(path), ".svg", ".pdf")
        if Path(path).suffix.lower() == ".svg":
            Path(path).write_text(self.svg, "utf-8")
            return
        from vl_convert import svg_to_pdf  # slow to import

        Path(path).write_bytes(svg_to_pdf(in_points(self.svg)))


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

    def _findings(self, *, adjusted: bool = False) -> Findings:
        self._store.source("features")  # called for its refusal of a run with --by
        run = Findings(self._store, self._manifest.settings)
        run.adjusted = adjusted
        return run

    def _with_q_values(self, run: Findings) -> Findings:
        if self._manifest.format_version == 1:
            raise InputError(f"{self.folder} is from an hdmc that gave no q-values. Run it again.")
        return run

    def _stored_figure(self, name: str) -> Path | None:
        """The figure of this name, or else the report's first whose name starts so."""
        names = [name] if name in self.figures else [n for n in self.figures if n.startswith(name)]
        page = (self.folder / "report.html").read_text("utf-8") if len(names) > 1 else ""
        paths = (self.folder / "figures" / f"{stem}.svg" for stem in names)
        return min(paths, key=lambda p: page.find(data_uri(p.read_text("utf-8"))), default=None)

    def plot(
        self,
        name: str,
        features: str | Sequence[str] | None = None,
        size: str | None = None,
        *,
        adjusted: bool = False,
    ) -> Figure:
        """Get one of `figures`. The start of a name, such as "volcano", gives the leading one.

        `features` are ids or symbols to name in a volcano, or to show in "heatmap" or "features".
        `size` is such as "85x60mm". `adjusted` values have blocks and covariates removed.
        """
        from hdmc.report import redrawing  # a run must not wait for the figures' imports

        name = "leading_features" if name == "heatmap" else name
        stored, is_current = (
            self._stored_figure(name),
            self._manifest.format_version == FORMAT_VERSION,
        )
        can_stretch = is_current and self._store.has("matrix")
        draw: Callable[[], str]
        if stored and not (features or adjusted or (size and can_stretch)):
            draw = partial(stored.read_text, "utf-8")
        else:
            run = self._with_q_values(self._findings(adjusted=adjusted))
            wanted = split_labels(features) if isinstance(features, str) else features or ()
            run.chosen = redrawing.chosen_rows(run, wanted)
            name = stored.stem if stored else name
            draw = partial(redrawing.redraw, run, name, is_current=is_current)
        return Figure(at_size(draw, millimetres(size)) if size else draw())

    def export(
        self,
        *,
        supplement: str | PathLike[str] | None = None,
        matrix: str | PathLike[str] | None = None,
        set_scores: str | PathLike[str] | None = None,
        adjusted: bool = False,
        figure: str | None = None,
        features: str | Sequence[str] | None = None,
        size: str | None = None,
        out: str | PathLike[str] | None = None,
        overwrite: bool = False,
    ) -> list[Path]:
        """Write files for a paper, as `hdmc export` does with the same options, and list them.

        Nothing is written unless all of them can be.
        """
        from hdmc.report import sample_values, workbook  # slow to import

        given = {"supplement": supplement, "matrix": matrix, "scores": set_scores, "figure": out}
        paths = {kind: Path(path) for kind, path in given.items() if path}
        if not paths or bool(figure) != bool(out) or ((features or size) and not figure):
            raise InputError(
                "Give --supplement, --matrix, --set-scores, or --figure with --out. "
                "--features and --size are for a figure."
            )
        if len({path.resolve() for path in paths.values()}) < len(paths):
            raise InputError("Give each export a file of its own.")
        for kind, path in paths.items():
            _require_suffix(path, *_SUFFIXES.get(kind, (".tsv", ".csv", ".txt")))
            if path.resolve().is_relative_to(self.folder.resolve()):
                raise InputError(f"{path} lies inside the run, which would then fail hdmc verify.")
            if path.exists() and not overwrite:
                raise InputError(f"{path} exists. Choose another name, or give --overwrite.")
        run = self._findings(adjusted=adjusted)
        if (matrix or set_scores) and not run.shows_samples:
            raise InputError(f"{self.folder} was run with --no-sample-values, so it exports none.")
        if set_scores and "gene_sets" not in self.tables:
            raise InputError(f"{self.folder} has no gene sets. Run it with --gene-sets.")
        with ExitStack() as stack:
            drafts = {kind: stack.enter_context(_draft(path)) for kind, path in paths.items()}
            if figure:
                self.plot(figure, features, size, adjusted=adjusted).save(drafts["figure"])
            if matrix:
                sample_values.write_values(sample_values.matrix_parts(run), drafts["matrix"])
            if set_scores:
                sample_values.write_values([sample_values.set_scores(run)], drafts["scores"])
            if supplement:
                version = self._manifest.versions["hdmc"]
                workbook.write_supplement(self._with_q_values(run), version, drafts["supplement"])
        return list(paths.values())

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
