"""How programs and people spell the names of columns and samples."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

_SUFFIX = re.compile(
    r"([._-]?Aligned(\.\w+)*|[._](sorted|markdup|dedup|counts?|htseq|quant)"
    r"|\.(bam|sam|cram|raw|d|dia|mzml|mzxml|wiff|cel|fastq|fq|gz|txt|tsv|sf|results|genes))$",
    re.IGNORECASE,
)
_GENERIC_STEMS = {"", "quant", "accepted_hits", "abundance"}

SAMPLE_NAMES = {
    *("sample", "samples", "sampleid", "samplename", "subject", "subjectid", "patient"),
    *("patientid", "run", "barcode", "cell", "specimen", "library"),
}
FEATURE_NAMES = {
    *("feature", "features", "featureid", "gene", "genes", "geneid", "genename", "symbol", "probe"),
    *("probeid", "protein", "proteinid", "metabolite", "otu", "otuid", "asv", "taxon"),
    *("transcript", "variable", "idref", "targetid", "compound", "biochemical", "analyte"),
}
ID_NAMES = {"", "id", "name", "x", "rownames", "unnamed0", "indexlevel0"}
COUNTER_NAMES = {"idx", "index", "no", "nr", "row", "order", "number"}
GROUP_NAMES = ("group", "groups", "condition", "class", "treatment", "phenotype", "label")
SYMBOL_NAMES = (
    *("symbol", "genesymbol", "genename", "genenames", "genes", "hgncsymbol", "mgisymbol"),
    *("externalgenename", "featurename", "gene"),
)


def column_key(name: object) -> str:
    """A column's name without letter case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def shape(name: str) -> str:
    """Equal for the names of one numbered series, such as S1 and S12."""
    return re.sub(r"\d+", "0", name)


def is_row_counter(name: str, cells: Sequence[str]) -> bool:
    """True for the row numbers that R and pandas write, which identify nothing."""
    unnamed = column_key(name) in {"column1", *ID_NAMES, *COUNTER_NAMES} - {"id", "name"}
    counts = (all(cell == str(n) for n, cell in enumerate(cells, start)) for start in (0, 1))
    return unnamed and any(counts)


def find_column(name: str, columns: Sequence[str]) -> str | None:
    """The column with this name or, failing that, the only one that is spelled like it."""
    if name in columns:
        return name
    alike = [column for column in columns if column_key(column) == column_key(name) != ""]
    return alike[0] if len(alike) == 1 else None


def first_named(header: Sequence[str], keys: Iterable[str]) -> int | None:
    """The position of the column that has the earliest of these keys."""
    present = list(map(column_key, header))
    return next((present.index(key) for key in keys if key in present), None)


def r_name(name: str) -> str:
    """What R's `make.names` makes of a name."""
    mangled = re.sub(r"[^\w.]", ".", name)
    return mangled if re.match(r"[^\W\d_]|\.(?!\d)", name) else "X" + mangled


def file_stem(name: str) -> str:
    """A sample's name without the folders and suffixes that tools add."""
    *folders, stem = re.split(r"[/\\]", name)
    while (shorter := _SUFFIX.sub("", stem)) != stem:
        stem = shorter
    return folders[-1] if stem in _GENERIC_STEMS and folders else stem or name


@lru_cache(maxsize=1 << 16)
def loose_key(name: str) -> str:
    """Equal for any two spellings of a sample that matching would accept."""
    return r_name(file_stem(name)).casefold() if name else ""


def distinct(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """Give repeated or empty column names a number."""
    seen, result = set(taken), []
    for position, name in enumerate(names, 1):
        base = candidate = name or f"column {position}"
        copy = 1
        while candidate in seen:
            copy += 1
            candidate = f"{base} ({copy})"
        seen.add(candidate)
        result.append(candidate)
    return result


def distinct_files(stems: Iterable[str]) -> list[str]:
    """Number the names that would be one file, even where letter case is ignored."""
    seen, result = set(), []
    for stem in stems:
        name, copy = stem, 1
        while name.casefold() in seen:
            copy += 1
            name = f"{stem}-{copy}"
        seen.add(name.casefold())
        result.append(name)
    return result
