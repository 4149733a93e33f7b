"""The settings of one analysis. Every option of `hdmc run` is a field here."""

import csv
import difflib
import io
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from hdmc_core import InputError

Transform = Literal["auto", "none", "log2", "counts", "clr"]
Orientation = Literal["auto", "features", "samples", "long"]

PATH_KEYS = ("matrix", "samples", "gene_sets", "out")
# These say where and how a run is carried out, and cannot change its results.
EXECUTION_KEYS = ("out", "scheduler", "threads", "direct", "overwrite")


class Config(BaseModel):
    """The settings of one analysis, which cannot be changed once made.

    Each field is the option of `hdmc run` with that name; docs/reference.md describes them all.

    Parameters
    ----------
    matrix, samples, gene_sets : path
        The values, the sample sheet and a GMT file. Only `matrix` is required.
    out : path, optional
        The run folder to create.
    group, groups, control, block, covariate
        The design: the column of groups, which to keep, the reference, and what to adjust for.
    contrast, profile, no_features
        Which further analyses are made.
    alpha, resamples, feature_resamples, seed
        The error rate, and the draws from the null.
    transform, scale, average, min_count, max_missing, impute
        How the values are prepared.
    orientation, id_column, exclude, keep_na, delimiter, decimal, encoding, worksheet, layer
        How the files are read.
    scheduler, threads, direct, overwrite
        How the run is carried out. These cannot change its results.

    Raises
    ------
    pydantic.ValidationError
        If a field is unknown or out of range. `analyze` raises `InputError` for the same.

    Examples
    --------
    >>> import hdmc
    >>> config = hdmc.Config(matrix="counts.tsv", group="condition", groups="treated, control")
    >>> config.groups
    ('treated', 'control')
    """

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    matrix: Path
    samples: Path | None = None
    group: str | None = None
    out: Path | None = None

    control: str | None = None
    groups: tuple[str, ...] = ()
    alpha: Annotated[float, Field(gt=0, le=0.5)] = 0.05
    resamples: Annotated[int, Field(ge=0)] | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    block: str | None = None
    covariate: tuple[str, ...] = ()
    contrast: tuple[str, ...] = ()
    profile: bool = False
    gene_sets: Path | None = None
    no_features: bool = False
    feature_resamples: Annotated[int, Field(ge=19)] | None = None

    transform: Transform = "auto"
    scale: bool = False
    average: str | None = None
    min_count: Annotated[float, Field(ge=0)] = 10
    max_missing: Annotated[float, Field(ge=0, le=1)] = 0.5
    impute: Literal["auto", "median", "minimum"] = "auto"

    orientation: Orientation = "auto"
    id_column: str | None = None
    exclude: tuple[str, ...] = ()
    keep_na: bool = False
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    worksheet: str | None = None
    layer: str | None = None

    scheduler: str | None = None
    threads: Annotated[int, Field(ge=1)] | None = None
    direct: bool = False
    overwrite: bool = False

    @field_validator("groups", mode="before")
    @classmethod
    def _split_groups(cls, value: Any) -> Any:
        if isinstance(value, str):
            return [
                part.strip() for part in next(csv.reader([value], skipinitialspace=True)) if part
            ]
        return value

    @field_validator("covariate", "contrast", "exclude", mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        """YAML reads an unquoted `NAME: A - B` as a mapping, which is taken as it was meant."""
        items = [value] if isinstance(value, str | Mapping) else value
        if not isinstance(items, list | tuple):
            return value
        texts = []
        for item in items:
            if isinstance(item, Mapping):
                texts += [f"{name}: {formula}" for name, formula in item.items()]
            else:
                texts.append(item)
        return texts

    @field_validator("group", "control", "groups", "contrast", "exclude")
    @classmethod
    def _composed(cls, value: Any) -> Any:
        """Compose accents as the readers do: macOS may type é as two characters."""
        if isinstance(value, tuple):
            return tuple(unicodedata.normalize("NFC", item) for item in value)
        return value and unicodedata.normalize("NFC", value)

    @field_validator("transform", "orientation", "impute", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.strip().lower() if isinstance(value, str) else value

    @field_validator("alpha", "max_missing", "min_count", mode="before")
    @classmethod
    def _decimal_comma(cls, value: Any) -> Any:
        return "0." + value[2:] if isinstance(value, str) and value.startswith("0,") else value

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, value: str | None) -> str | None:
        value = {"tab": "\t", "\\t": "\t", "space": " ", None: None}.get(value, value)
        if value is not None and (len(value) != 1 or not value.isascii() or value in '"\r\n'):
            raise ValueError("it should be one character, 'tab' or 'space'")
        return value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        try:
            "".encode(value or "utf-8")
        except LookupError:
            raise ValueError("it should name an encoding, such as utf-8 or cp1252") from None
        return value

    def settings(self) -> dict[str, Any]:
        """Return the fields that decide the results, besides the input files' contents."""
        return self.model_dump(mode="json", exclude={*PATH_KEYS, *EXECUTION_KEYS})

    def inputs(self) -> dict[str, Path]:
        """Return the path of each input file that was given, by its role."""
        paths = {"matrix": self.matrix, "samples": self.samples, "gene_sets": self.gene_sets}
        return {role: path for role, path in paths.items() if path is not None}

    def contrasts(self) -> dict[str, str]:
        """Each contrast's formula by its name. One without a name is named by its formula."""
        named: dict[str, str] = {}
        for text in self.contrast:
            name, colon, formula = (part.strip() for part in text.partition(":"))
            if not colon or name[:1] in "\"'`":
                name = formula = text.strip()
            if name in named:
                raise InputError(f"Two contrasts are named '{name}'. Give each its own name.")
            named[name] = formula
        return named


def comma_separated(labels: Iterable[str]) -> str:
    """Join labels as `--groups` takes them, with quotes where a label needs them."""
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow(labels)
    return text.getvalue()


def reject_unknown_keys(values: Mapping[str, Any], known: list[str], source: str) -> None:
    """Refuse a key that is not in `known`, and suggest the nearest that is."""
    for key in values:
        if key not in known:
            near = difflib.get_close_matches(str(key), known, 1)
            hint = f"Did you mean '{near[0]}'?" if near else f"The keys are: {', '.join(known)}."
            raise InputError(f"{source}: unknown key '{key}'. {hint}")


def make_config(values: Mapping[str, Any], source: str = "Settings") -> Config:
    """Validate settings, with `source` naming where they came from in any error."""
    reject_unknown_keys(values, list(Config.model_fields), source)
    try:
        return Config.model_validate(dict(values))
    except ValidationError as error:
        problems = []
        for item in error.errors():
            found = "missing" if item["type"] == "missing" else repr(item["input"])
            reason = item["msg"].removeprefix("Value error, ").replace("Input should", "it should")
            problems.append(f"'{item['loc'][0]}' is {found}: {reason}")
        raise InputError(f"{source}: {'; '.join(problems)}.") from None
