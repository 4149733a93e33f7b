"""The one table that every container here holds."""

from pathlib import Path

import numpy as np
import pandas as pd

FILES = Path(__file__).parent / "files"
CASE = Path(__file__).parents[2] / "cases" / "binary-formats"
TABLE = pd.DataFrame(
    [[15, 22, 31, 47], [120, 95, 260, 310], [33, 41, 12, 18]],
    ["g1", "g2", "g3"],
    ["a1", "a2", "b1", "b2"],
)
SHEET = "id,group\nb2,B\nb1,B\na2,A\na1,A\n"


def assert_is_the_table(found):
    np.testing.assert_array_equal(found.raw, TABLE)
    assert found.raw.index.tolist() == TABLE.index.tolist()
    assert found.groups == {"a1": "A", "a2": "A", "b1": "B", "b2": "B"}
