"""In a table with features as rows: the columns that are no samples, and the one of ids."""

import re

import pandas as pd

from hdmc.readers.blocks import one_block
from hdmc.readers.checks import GUESSED_COLUMNS
from hdmc.readers.grids.cells import is_missing
from hdmc.readers.header import Header
from hdmc.readers.names import FEATURE_NAMES, shape
from hdmc.readers.screening.odd_names import odd_names
from hdmc.readers.screening.strays import OTHER_SCALE_RATIO
from hdmc.readers.source import Request
from hdmc.schemas.messages import listing
from hdmc_core import InputError
from hdmc_core.blockwise import Bearing, Check, Topic

# Numbers that describe a feature, as column keys
_BOOKKEEPING = re.compile(
    r"(gene|transcript|effective|eff|exon|sequence)?(length|width)|(gene|tx|chrom)?(start|end|stop)"
    r"(position|bp)?|strand|pos(ition)?|gc(content|percent)?|(ncbi)?tax(onomy)?id|entrez(gene)?(id)?"
    r"|(row|average|precursor)?(mz|rt|retentiontime|retentionindex)(min|max|med|s|sec|minutes)?"
    r"|(exact|neutral|monoisotopic)?mass|(mw|molweight|molecularweight)(kda)?|charge|ccs"
    r"|(\w*[a-z])?score|coverage|confidence|(n|num|unique)?(peptides|psms|peaks)"
    r"|(row|grand)?(total|sum|mean|average|median|sd|stdev|variance|cv)s?(reads|counts?)?"
)
# The statistics of DESeq2, edgeR and limma, perhaps with the name of a contrast on either side
_RESULT = re.compile(
    r"basemean|log2?f(old)?c(hange)?|foldchange|lfcse|logcpm|aveexpr|pvalue|qvalue|padj|adjpval"
    r"|^fdr|fdr$|^pval|pval$"
)
# Statistics whose names could be samples' too, unless they stand among the others
_SHORT_RESULT = re.compile(r"t|b|f|lr|z|stat|svalue|weight")
_IDENTIFIER = re.compile(r".*(accessions?|ids?)|(bio)?chemical(name)?|compound(name)?|name")
# A column identifies nothing if it has fewer distinct values than this share of the rows.
MIN_DISTINCT_ID_SHARE = 0.5
PRESELECTED_FEATURES = Check(
    "preselected-features",
    Topic.INPUT,
    Bearing.VERDICT,
    meaning="The table holds an earlier test's results, which may have chosen its rows.",
    harmless="The table has every feature that was measured.",
    action="Give the whole matrix, before any selection by p-value or fold change.",
)


def _result_columns(header: Header, request: Request, candidates: list[int]) -> list[int]:
    found = {i for i in candidates if _RESULT.search(header.keys[i])}
    for i, key in enumerate(header.keys) if found else ():
        if i and _SHORT_RESULT.fullmatch(key) and found & {i - 1, i + 1}:
            # The sheet may have 'B' as a group; only its column of ids makes that a sample.
            others = header.names[:i] + header.names[i + 1 :]
            if request.matches(others) == request.matches(header.names):
                found.add(i)
    return sorted(found)


def _unlike_samples(header: Header, numbers: list[int], candidates: list[int]) -> list[int]:
    """Columns that break the pattern of the names, and are constant or on another scale."""
    odd = odd_names(pd.Series(header.names_of(numbers), numbers, dtype=str))
    suspects = [i for i in candidates if odd.get(i)]
    if not suspects:
        return []
    head = pd.DataFrame({i: pd.to_numeric(header.column(i), errors="coerce") for i in numbers})
    size = head.abs().mean()
    limit = OTHER_SCALE_RATIO * size[~odd].max()
    return [i for i in suspects if size[i] > limit or (size[i] > 0 and head[i].std() == 0)]


def _bookkeeping_columns(header: Header, request: Request, numbers: list[int]) -> list[int]:
    """Those of `numbers` that their names show to describe the features."""
    if request.settings.keep_all:
        return []
    labelled = {i for row in header.labels for i, cell in row.cells.items() if not is_missing(cell)}
    candidates = [i for i in numbers if i not in labelled and not request.knows(header.names[i])]
    if results := [i for i in _result_columns(header, request, candidates) if i in numbers]:
        names = header.named(results)
        if len(numbers) - len(results) < 2:
            raise InputError(
                f"{header.grid.place}: this holds the results of a test ({names}), without the "
                "samples' values. Give the matrix that was tested."
            )
        message = (
            f"The columns {names} are the results of an earlier test, and were set aside. If the "
            "rows were chosen by those results, every p-value here is too small: give all the rows."
        )
        header.notes.append(PRESELECTED_FEATURES.doubt(message))
    named = [i for i in candidates if _BOOKKEEPING.fullmatch(header.keys[i]) and i not in results]
    rest = sorted(set(numbers) - {*results, *named})
    if strays := sorted([*named, *_unlike_samples(header, rest, candidates)]):
        message = (
            f"The columns {header.named(strays)} describe the features, and "
            "were set aside. If they are samples, list them in the sample sheet."
        )
        is_settled = request.listed(header.names_of(numbers))
        bearing = Bearing.RECORD if is_settled else None
        header.notes.append(GUESSED_COLUMNS.doubt(message, bears_on=bearing))
    return sorted([*results, *strays])


def beside_block(header: Header, columns: list[int], block: list[int]) -> list[int]:
    """The columns outside a block whose names do not continue any series within it."""
    shapes = {shape(header.names[i]) for i in block}
    outside = (i for i in columns if not block[0] <= i <= block[-1])
    return [i for i in outside if shape(header.names[i]) not in shapes]


def _labelled(header: Header, columns: list[int]) -> list[int]:
    """The columns that have labels. Gaps mean nothing unless some row has none within its span."""
    rows = [row.cells for row in header.labels if not row.merged]
    if not any(len(cells) > max(cells, default=0) - min(cells, default=0) for cells in rows):
        return []
    return [i for i in columns if any(i in cells for cells in rows)]


def beside_labels(header: Header, columns: list[int]) -> list[int]:
    """Those of `columns` that lie beside the block which the rows of labels mark."""
    block = _labelled(header, columns)
    return beside_block(header, columns, block) if block else []


def block_of(header: Header, request: Request, columns: list[int]) -> list[int]:
    """Those of a producer's columns that are samples, going by the rows of labels."""
    outside = set(beside_labels(header, columns))
    kept = [i for i in columns if i not in outside or request.knows(header.names[i])]
    return one_block(header, request, kept) or kept


def sample_columns(
    header: Header, request: Request, columns: list[int]
) -> tuple[list[int], list[int]]:
    """Divide columns of numbers into the samples and the annotations. Other quantities are neither.

    A sample that the sheet does not list stays one, so that its absence there is reported.
    """
    if block := one_block(header, request, columns):
        others = [i for i in columns if i < block[0] and _IDENTIFIER.fullmatch(header.keys[i])]
        return block, others
    strays = [i for i in columns if header.names[i] in request.known_annotations]
    strays += _bookkeeping_columns(header, request, [i for i in columns if i not in strays])
    columns = [i for i in columns if i not in strays]
    listed = request.listed(header.names_of(columns))
    wanted = {*listed, *request.settings.exclude} if listed else set()
    named = (i for i in columns if header.names[i] in wanted)
    block = sorted({*_labelled(header, columns), *named})
    if block and (beside := beside_block(header, columns, block)):
        cause = "the sheet does not list them" if listed else "they have no labels"
        names = header.names_of(beside)
        message = f"The columns {listing(names)} were read as annotations, as {cause}."
        bearing = Bearing.RECORD if listed or beside[-1] < block[0] else None
        header.notes.append(GUESSED_COLUMNS.doubt(message, samples=names, bears_on=bearing))
        strays += beside
    return [i for i in columns if i not in strays], sorted(strays)


def identifying_column(header: Header, text: list[int]) -> int:
    """The first of `text`, unless it says the same of many rows and another tells them apart."""

    def distinct_share(column: int) -> float:
        return len({c for c in header.column(column) if not is_missing(c)}) / len(header.rows)

    def is_named(column: int) -> bool:
        key = header.keys[column]
        return key in FEATURE_NAMES or _IDENTIFIER.fullmatch(key) is not None

    # Masses tell peaks apart, and so does a sort order, but neither names them.
    first = header.keys[text[0]]
    is_bookkeeping = _BOOKKEEPING.fullmatch(first) or first.endswith("order")
    is_measure = is_bookkeeping and not header.is_text(text[0])
    if is_measure and not is_named(text[0]) and any(map(is_named, text)):
        text = [*filter(is_named, text), text[0]]
    if distinct_share(text[0]) > MIN_DISTINCT_ID_SHARE:
        return text[0]
    candidates = (i for i in text if is_named(i) or header.is_text(i))
    better = [i for i in candidates if distinct_share(i) > MIN_DISTINCT_ID_SHARE]
    return max(better, key=lambda i: (is_named(i), distinct_share(i)), default=text[0])
