"""How much data the page holds, so that it can still be sent by mail."""

from typing import NamedTuple

# Of base64. With the static figures, the page then stays under 15 MB.
MAX_BYTES = 11_000_000


class Limits(NamedTuple):
    """The most items of each kind. Beyond a limit, the page keeps the leading ones and says so."""

    features: int = 65_000  # every gene of a mammal
    values: int = 1_500_000  # features × samples, at 2 bytes
    tests: int = 400_000  # features × comparisons, at about 12 bytes
    sheet_cells: int = 300_000
    set_members: int = 300_000
    set_tests: int = 60_000  # gene sets × comparisons

    def halved(self) -> "Limits":
        return Limits(*(max(1, limit // 2) for limit in self))
