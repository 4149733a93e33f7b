"""The core names settings, and only the pipeline writes them as flags."""

import ast
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hdmc_core as hd
from hdmc.schemas.messages import naming_flags


def strings_in(node):
    """A check's explanation is left out, as only the command line and the manual show it."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Check"):
        for child in ast.iter_child_nodes(node):
            yield from strings_in(child)


def test_no_message_in_the_core_holds_a_flag():
    strings = [
        (path.name, text)
        for path in Path(hd.__file__).parent.rglob("*.py")
        for text in strings_in(ast.parse(path.read_text(encoding="utf-8")))
    ]
    assert strings
    assert [s for s in strings if re.search(r"(?<![-\w])--(?!help)([a-z]|$)", s[1])] == []


def test_the_pipelines_advice_names_flags():
    x = np.random.default_rng(0).standard_normal((8, 20))
    pens = pd.Series(np.repeat(list("abcd"), 2), name="pen")
    advice = "give --subject pen. For technical replicates, --average pen will do"
    with naming_flags(), pytest.raises(hd.InputError, match=advice):
        hd.summarize(x, np.repeat(["A", "B"], 4), block=pens)
