"""The limits on a batch's time and memory."""

import psutil
import pytest

from hdmc.service.inbox.operation import Operation
from hdmc.tasks.pipeline import run_directly
from tests.service_fixtures import finished
from tests.support import assert_same_tables


@pytest.mark.parametrize(
    ("operation", "named"),
    [
        (Operation(time_limit=0.2), "time limit of 0.2 s"),
        (Operation(memory_limit=20_000_000), "memory limit of 20 MB"),
    ],
)
def test_a_batch_over_a_limit_fails_and_leaves_no_process(site, desk, operation, named):
    site.drop("one")
    children = psutil.Process().children()
    assert (desk.scan(run_directly, operation), desk.scan()) == ({"one": "failed"}, {})
    assert named in desk.ledger.entries()[0].verdict
    assert psutil.Process().children() == children


def test_within_the_limits_runs_and_refusals_are_as_without(site, desk, some_manifest):
    site.drop("good")
    (site.drop("bad") / "matrix.csv").write_text("gene,s00,s01\ng1,1,oops\n")
    roomy = Operation(time_limit=3600, memory_limit=10**11)
    assert desk.scan(run_directly, roomy) == {"bad": "failed", "good": "done"}
    assert_same_tables(finished(site.root)[0], some_manifest.parent)
    (record,) = site.root.glob("failed/*.txt")
    assert "'oops'" in record.read_text() and "Traceback" not in record.read_text()
