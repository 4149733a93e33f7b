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
    """See docs/reference.md for the meaning of each field."""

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
        return [
            text
            for item in items
            for text in (
                [f"{k}: {v}" for k, v in item.items()] if isinstance(item, Mapping) else [item]
            )
        ]

    @field_validator("group", "control", "groups", "contrast", "exclude")
    @classmethod
    def _composed(cls, value: Any) -> Any:
        """Accents as the readers store them: macOS may type é as two characters."""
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
        """What, besides the contents of the input files, decides the results."""
        return self.model_dump(mode="json", exclude={*PATH_KEYS, *EXECUTION_KEYS})

    def inputs(self) -> dict[str, Path]:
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
    """The inverse of how `groups` is read."""
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow(labels)
    return text.getvalue()


def reject_unknown_keys(values: Mapping[str, Any], known: list[str], source: str) -> None:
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
