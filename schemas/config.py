"""The settings of one analysis. Every option of `hdmc run` is a field here."""

import csv
import io
import os
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    field_serializer,
    field_validator,
)

from hdmc.schemas.choices import Classifier, DecimalMark, Lengths, Orientation, Verdict
from hdmc.schemas.messages import reject_unknown_keys
from hdmc.schemas.options import DEFAULTS, EXECUTION, OPTIONS
from hdmc_core import InputError, choices

# These say where and how a run is carried out, and cannot change its results.
EXECUTION_KEYS = ("out", *(option.name for option in EXECUTION))
PATH_KEYS = ("matrix", *(name for name, option in OPTIONS.items() if option.type is Path))
# The input files beside the matrix and its sheet
FILE_KEYS = tuple(key for key in PATH_KEYS if key not in ("matrix", "samples", *EXECUTION_KEYS))
_WORD_KEYS = [name for name, default in DEFAULTS.items() if isinstance(default, str)]


class Paths(tuple[Path, ...]):
    """Several input files, which a message can name as it would name one."""

    __slots__ = ()

    def __str__(self) -> str:
        return f"{self[0]} and {len(self) - 1} more"


class Config(BaseModel):
    """The settings of one analysis, which cannot be changed once made.

    Each field is the option of `hdmc run` with that name; docs/options.md describes them all.
    Only `matrix` is required. It may be a folder of per-sample files, or a list of paths, which it
    then holds as a tuple, as `gene_sets` does. `block` holds a name if there is one block, and a
    tuple if several. `controls` holds a pattern, or a file's absolute path.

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

    matrix: Path | tuple[Path, ...]
    samples: Path | None = None
    group: str | None = None
    out: Path | None = None

    control: str | None = None
    groups: tuple[str, ...] = ()
    alpha: Annotated[float, Field(gt=0, le=0.5)] = DEFAULTS["alpha"]
    resamples: Annotated[int, Field(ge=0)] | None = None
    seed: Annotated[int, Field(ge=0)] = DEFAULTS["seed"]
    schemes: choices.Schemes = DEFAULTS["schemes"]
    verdict: Verdict = DEFAULTS["verdict"]
    moderation: choices.Moderation = DEFAULTS["moderation"]
    classifier: Classifier = DEFAULTS["classifier"]
    signature_size: str = DEFAULTS["signature_size"]
    weights: choices.Weights = DEFAULTS["weights"]
    hidden: str = DEFAULTS["hidden"]
    where: tuple[str, ...] = ()
    levels: tuple[str, ...] = ()
    by: str | None = None
    subject: str | None = None
    factor: str | None = None
    trend: str | None = None
    spline: Annotated[int, Field(ge=1)] | None = None
    against_zero: bool = False
    block: str | tuple[str, ...] | None = None
    covariate: tuple[str, ...] = ()
    contrast: tuple[str, ...] = ()
    min_fold: Annotated[float, Field(gt=1, allow_inf_nan=False)] | None = None
    profile: bool = False
    gene_sets: Path | tuple[Path, ...] | None = None
    annotation: Path | None = None
    no_features: bool = False
    no_sample_values: bool = False
    feature_resamples: Annotated[int, Field(ge=19)] | None = None

    transform: choices.KindName = DEFAULTS["transform"]
    normalise: choices.Normalise = DEFAULTS["normalise"]
    depth: choices.Depth = DEFAULTS["depth"]
    zeros: choices.Zeros = DEFAULTS["zeros"]
    scale: bool = False
    average: str | None = None
    qc: str | None = None
    blank: str | None = None
    order: str | None = None
    max_rsd: Annotated[float, Field(gt=0)] = DEFAULTS["max_rsd"]
    blank_fold: Annotated[float, Field(ge=0)] = DEFAULTS["blank_fold"]
    min_count: Annotated[float, Field(ge=0)] = DEFAULTS["min_count"]
    max_missing: Annotated[float, Field(ge=0, le=1)] = DEFAULTS["max_missing"]
    impute: choices.Impute = DEFAULTS["impute"]
    controls: str | None = None
    sum: str | None = None
    lengths: Lengths = DEFAULTS["lengths"]
    tx2gene: Path | None = None
    relative_to: Path | None = None

    orientation: Orientation = DEFAULTS["orientation"]
    id_column: str | None = None
    feature_column: str | None = None
    rank: str | None = None
    keep_all: bool = False
    exclude: tuple[str, ...] = ()
    keep_na: bool = False
    keep_case: bool = False
    cls_zero_first: bool = False
    delimiter: str | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    worksheet: str | None = None
    layer: str | None = None

    scheduler: str | None = None
    threads: Annotated[int, Field(ge=1)] | None = None
    direct: bool = False
    overwrite: bool = False
    wait_for_workers: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None
    sign: Path | None = None

    @field_validator("matrix", "gene_sets")
    @classmethod
    def _one_as_a_path(cls, value: Path | tuple[Path, ...] | None) -> Path | Paths | None:
        """Keep one input a plain path, however it was given."""
        if not isinstance(value, tuple):
            return value
        if not value:
            raise ValueError("it should name at least one file")
        return Paths(value) if len(value) > 1 else value[0]

    @field_serializer("matrix", "gene_sets", when_used="json-unless-none")
    def _paths_as_text(self, value: Path | Paths) -> str | list[str]:
        """Some versions of pydantic would write several paths as the one text that names them."""
        return str(value) if isinstance(value, Path) else [str(path) for path in value]

    @field_validator("groups", mode="before")
    @classmethod
    def _split_groups(cls, value: Any) -> Any:
        return split_labels(value) if isinstance(value, str) else value

    @field_validator("controls", mode="before")
    @classmethod
    def _file_or_names(cls, value: Any) -> Any:
        """Make a file's path absolute, which tells it from a pattern wherever the run goes on."""
        if isinstance(value, list | tuple):
            return comma_separated(map(str, value))
        if isinstance(value, Path) or (isinstance(value, str) and os.path.isfile(value)):  # noqa: PTH113
            return str(Path(value).absolute())
        return value

    @field_validator("block")
    @classmethod
    def _one_block_as_text(cls, value: Any) -> Any:
        """Give each choice of blocks one form, so that it has one identity."""
        if isinstance(value, tuple) and len(value) < 2:
            return value[0] if value else None
        return value

    @field_validator("where", "levels", mode="before")
    @classmethod
    def _as_conditions(cls, value: Any) -> Any:
        """Take a mapping from a column to its value, or values, as `COLUMN=A,B`."""
        return _as_texts(value, _condition_text)

    @field_validator("where", "levels")
    @classmethod
    def _complete_conditions(cls, value: tuple[str, ...]) -> tuple[str, ...]:
        if not all(column and wanted for column, wanted in map(_condition, value)):
            raise ValueError("it should be a column and its values, such as tissue=liver,lung")
        return value

    @field_validator("covariate", "contrast", "exclude", mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        """YAML reads an unquoted `NAME: A - B` as a mapping, which is taken as it was meant."""
        return _as_texts(value, "{}: {}".format)

    @field_validator("group", "control", "groups", "contrast", "exclude", "where", "levels")
    @classmethod
    def _composed(cls, value: Any) -> Any:
        """Compose accents as the readers do: macOS may type é as two characters."""
        if isinstance(value, tuple):
            return tuple(unicodedata.normalize("NFC", item) for item in value)
        return value and unicodedata.normalize("NFC", value)

    @field_validator(*_WORD_KEYS, mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.strip().lower() if isinstance(value, str) else value

    @field_validator("alpha", "max_missing", "min_count", mode="before")
    @classmethod
    def _decimal_comma(cls, value: Any) -> Any:
        return "0." + value[2:] if isinstance(value, str) and value.startswith("0,") else value

    @field_validator("hidden")
    @classmethod
    def _word_or_count(cls, value: str) -> str:
        if value not in ("none", "auto") and not value.isdecimal():
            raise ValueError("it should be none, auto or a number of factors")
        return value

    @field_validator("signature_size")
    @classmethod
    def _auto_or_size(cls, value: str) -> str:
        if value != "auto" and not (value.isdecimal() and int(value)):
            raise ValueError("it should be auto or a number of features")
        return value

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

    @property
    def matrices(self) -> tuple[Path, ...]:
        """The files or folders of values, however many there are."""
        return (self.matrix,) if isinstance(self.matrix, Path) else self.matrix

    @property
    def gene_set_files(self) -> tuple[Path, ...]:
        """The files of gene sets, however many there are."""
        return (self.gene_sets,) if isinstance(self.gene_sets, Path) else self.gene_sets or ()

    @property
    def blocks(self) -> tuple[str, ...]:
        """The blocks, however many there are."""
        return (
            (self.block,) if self.block and isinstance(self.block, str) else (*(self.block or ()),)
        )

    @property
    def has_groups(self) -> bool:
        """Whether groups are compared. With a trend, they are only if their column is named."""
        return bool(self.group or not self.trend) and not self.against_zero

    @property
    def has_terms(self) -> bool:
        """Whether there is more to test than the groups."""
        return bool(self.factor or self.trend or self.against_zero)

    @property
    def controls_file(self) -> Path | None:
        """The file that lists the controls, unless `controls` names them itself."""
        return Path(self.controls) if self.controls and Path(self.controls).is_absolute() else None

    def control_names(self) -> list[str]:
        """Return the names and patterns that `controls` holds."""
        return split_labels(self.controls or "")

    def conditions(self) -> list[tuple[str, list[str]]]:
        """Return each column of `where`, with the values that a sample may have in it."""
        return [_condition(text) for text in self.where]

    def level_orders(self) -> list[tuple[str, list[str]]]:
        """Return each column of `levels`, with the levels that come first in it."""
        return [_condition(text) for text in self.levels]

    def label_columns(self) -> list[str]:
        """Return every name that the settings give to a column of the samples' labels."""
        names = (
            *(self.group, self.subject, self.factor, self.trend, self.id_column),
            *(self.average, self.sum, self.by, self.order),
            *(label.rpartition("=")[0] for label in (self.qc, self.blank) if label),
            *self.blocks,
            *self.covariate,
            *(column for column, _ in self.conditions()),
        )
        return [name for name in names if name]

    def settings(self) -> dict[str, Any]:
        """Return the fields that decide the results, besides the input files' contents."""
        settings = self.model_dump(mode="json", exclude={*PATH_KEYS, *EXECUTION_KEYS})
        is_file = Path(settings["controls"] or "").is_absolute()
        return settings | ({"controls": None} if is_file else {})

    def inputs(self) -> dict[str, Path]:
        """Return each input's path by its role. Further matrices are `matrix_2` and so on."""
        given = {key: getattr(self, key) for key in ("matrix", "samples", *FILE_KEYS)}
        return {
            key if number == 1 else f"{key}_{number}": path
            for key, value in (given | {"controls": self.controls_file}).items()
            for number, path in enumerate(value if isinstance(value, tuple) else [value], 1)
            if path is not None
        }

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


def option_of(role: str) -> str:
    """The setting that gave a key of `Config.inputs`, or of a manifest's inputs."""
    return role.rstrip("_0123456789")


def is_matrix_role(role: str) -> bool:
    return option_of(role) == "matrix"


def split_labels(text: str) -> list[str]:
    """Undo `comma_separated`."""
    try:
        parts = next(csv.reader([text], skipinitialspace=True))
    except csv.Error:
        raise ValueError("it should be labels on one line, separated by commas") from None
    return [part.strip() for part in parts if part]


def _as_texts(value: Any, as_text: Callable[[str, Any], str]) -> Any:
    """Make a list of one item or several, with each pair of a mapping written by `as_text`."""
    items = [value] if isinstance(value, str | Mapping) else value
    if not isinstance(items, list | tuple):
        return value
    texts = []
    for item in items:
        texts += [as_text(*pair) for pair in item.items()] if isinstance(item, Mapping) else [item]
    return texts


def _condition(text: str) -> tuple[str, list[str]]:
    column, _, wanted = text.partition("=")
    return column.strip(), split_labels(wanted)


def _condition_text(column: str, wanted: Any) -> str:
    if isinstance(wanted, list | tuple):
        wanted = comma_separated(wanted)
    return f"{column}={'' if wanted is None else wanted}"


def comma_separated(labels: Iterable[str]) -> str:
    """Join labels as `--groups` takes them, with quotes where a label needs them."""
    text = io.StringIO()
    csv.writer(text).writerow(labels)
    return text.getvalue().removesuffix("\r\n")


def make_config(values: Mapping[str, Any], source: str = "Settings") -> Config:
    """Validate settings, with `source` naming where they came from in any error."""
    reject_unknown_keys(values, list(Config.model_fields), source)
    try:
        return Config.model_validate(dict(values))
    except ValidationError as error:
        problems: dict[int | str, str] = {}
        for item in error.errors():
            found = "missing" if item["type"] == "missing" else repr(item["input"])
            reason = item["msg"].removeprefix("Value error, ").replace("Input should", "it should")
            key = item["loc"][0]
            problems.setdefault(key, f"'{key}' is {found}: {reason}")
        raise InputError(f"{source}: {'; '.join(problems.values())}.") from None
