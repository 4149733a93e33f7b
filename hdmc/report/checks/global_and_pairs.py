"""Whether the global test and the pairs' tests tell one story."""

from collections.abc import Iterator

from hdmc.report.results import Results
from hdmc_core.blockwise import Bearing, Check, Doubt, Topic

TESTS_DISAGREE = Check(
    "tests-disagree",
    Topic.RESULTS,
    Bearing.ASIDE,
    meaning="The global test is significant and no pair is, or the other way round.",
    harmless="Only one of the two was the question.",
    action="Report both.",
)


def check(run: Results) -> Iterator[Doubt]:
    if not run.group or run.pairs.empty or run.differs == run.pairs["reject"].any():
        return
    if run.differs:
        how = (
            "the groups differ somewhere, but no comparison is significant alone. The difference "
            "may be spread over several"
        )
    else:
        how = (
            "a comparison is significant although the global test is not. The comparison stands, "
            "as it is adjusted for their number"
        )
    yield TESTS_DISAGREE.doubt(f"The global and pairwise tests disagree: {how}.")
