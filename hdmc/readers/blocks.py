"""A table that gives every sample more than once, as raw and normalised values or area and time."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from hdmc.readers.header import Header
from hdmc.readers.names import column_key, find_column
from hdmc.readers.source import Request
from hdmc.schemas.messages import listing
from hdmc_core import InputError

# Titles that mean a measured amount, best first, as column keys
_AMOUNTS = (
    r"(?!.*(norm|spectr|msms|pep|psm|per)).*(counts?|reads)",
    r".*(norm|lfq).*",
    r"(?!raw).*(area|intensity|abundance|quantity|conc|expression|signal|amount|npx)s?",
    r".*(raw|height|value|tpm|[fr]pkm|cpm|conc|log2).*",
)
# Titles that mean something said of a measurement
_NO_AMOUNT = r".*(ratio|pval|qval|score|time|rank|background|error|stdev|detection|imput).*"
RULE = "read counts come first, then normalised amounts, then other amounts"
# Longer headers hold features.
MAX_NAMES_WITH_AFFIXES = 20_000
_EDGE = re.compile(r"[\W_]+")


def amount_rank(title: str) -> int | None:
    """How well a title suits the values to analyse, from 0 for the best; None if not at all."""
    key = column_key(title).replace("concentration", "conc")
    ranks = (rank for rank, pattern in enumerate(_AMOUNTS) if re.fullmatch(pattern, key))
    return None if re.fullmatch(_NO_AMOUNT, key) else next(ranks, None)


def choose_quantity(titles: Sequence[str], header: Header, request: Request) -> str:
    """Choose what to analyse among several quantities, and record the choice."""
    if wanted := request.settings.layer:
        if (title := find_column(wanted, titles)) is None:
            raise InputError(
                f"{header.grid.place}: --layer is '{wanted}', but the table has "
                f"{listing(titles, 20)}. Give one of these."
            )
        return title
    ranks = {title: rank for title in titles if (rank := amount_rank(title)) is not None}
    if len(titles) == 1:
        return titles[0]
    if not ranks:
        raise InputError(
            f"{header.grid.place}: each sample has several values, under {listing(titles, 20)}. "
            "Choose one with --layer or, if these are different samples, give each its own name."
        )
    title = min(ranks, key=ranks.__getitem__)
    header.note(
        f"Of each sample's values, '{title}' were read, since {RULE}. --layer chooses among "
        f"{listing(other for other in titles if other != title)}."
    )
    return title


def _titled_blocks(header: Header, columns: list[int]) -> dict[str, list[int]]:
    """The same names, once under each title of a row of labels. That row is then used up."""
    for label in header.labels:
        blocks = defaultdict(list)
        for column in (column for column in columns if column in label.cells):
            blocks[label.cells[column]].append(column)
        seen = Counter(name for block in blocks.values() for name in set(header.names_of(block)))
        common = sorted(name for name, count in seen.items() if count > 1)
        own = {t: [i for i in block if seen[header.names[i]] > 1] for t, block in blocks.items()}
        alike = {t: block for t, block in own.items() if sorted(header.names_of(block)) == common}
        # A few repeated names are no second block.
        are_whole = all(2 * len(alike[t]) > len(blocks[t]) for t in alike)
        if min(len(alike), len(common)) > 1 and are_whole:
            header.labels.remove(label)
            return alike
    return {}


def _by_affixes(header: Header, columns: list[int], request: Request) -> dict[str, list[int]]:
    """The sheet's ids, each with the same words before or after it."""
    ids = [set(ids) for ids in request.known_ids if len(set(ids)) == len(ids) > 2]
    ids = [column for column in ids if not all(map(str.isdecimal, column))]
    found: dict[tuple[int, str, str], list[int]] = defaultdict(list)
    for column in columns if ids and len(columns) <= MAX_NAMES_WITH_AFFIXES else ():
        name = header.names[column]
        gaps = list(_EDGE.finditer(name))
        for start in (0, *(gap.end() for gap in gaps)):
            for stop in (*(gap.start() for gap in gaps), len(name)):
                for place in (n for n, known in enumerate(ids) if name[start:stop] in known):
                    found[place, name[:start], name[stop:]].append(column)
    most = max(map(len, found.values()), default=0)
    blocks: dict[tuple[int, ...], str] = {}
    for (place, before, after), block in found.items():
        if len(block) == most and 2 * most > len(ids[place]):
            blocks.setdefault(tuple(block), _EDGE.sub(" ", f"{before} {after}").strip())
    return {title: list(block) for block, title in blocks.items()}


def under_one_title(header: Header, request: Request, columns: list[int]) -> list[int] | None:
    """Return the columns of one quantity, if a row of labels gives the same names several."""
    blocks = _titled_blocks(header, columns)
    return blocks[choose_quantity(list(blocks), header, request)] if blocks else None


def one_block(header: Header, request: Request, columns: list[int]) -> list[int] | None:
    """Return the columns of one quantity, or None if the table does not have several."""
    if block := under_one_title(header, request, columns):
        return block
    is_decided = bool(request.listed(header.names_of(columns)))
    if is_decided and not request.settings.layer:
        return None
    blocks = _by_affixes(header, columns, request)
    blocks.pop("", None)
    if not blocks or (len(blocks) == 1 and not is_decided and amount_rank(*blocks) is None):
        return None
    return blocks[choose_quantity(list(blocks), header, request)]
