"""On invented sheets, the advice is what a statistician would give, and following it ends it."""

import re

import numpy as np
import pandas as pd
import pytest

import hdmc_core as hd
from hdmc_core._summary.slabs import InMemory
from hdmc_core.blockwise import Variables, examine_columns, moments_of, notes_only

N, P = 48, 150
ROW = np.arange(N)
HALVES, ALTERNATE = ROW // 24, ROW % 2
LEANING = np.where(ROW % 24 < 5, 1 - HALVES, HALVES)
WORDS = np.array(["liver", "lung", "gut", "skin", "brain", "blood"])


def ids(codes, prefix="u"):
    return np.char.add(prefix, np.asarray(codes).astype(str))


def of(codes, size=1.5):
    """An effect of its own for each level."""
    return "levels", np.asarray(codes), size


def by_group(codes, size=1.5):
    """An effect of each level that differs between the groups."""
    return "cells", np.asarray(codes), size


AGE = np.random.default_rng(5).normal(size=N) + 1.5 * HALVES
PARTLY = np.where(ROW < 32, ROW // 2, 16 + (ROW - 32) // 4 * 2 + ROW % 2)
# The groups, the unused columns, what varies, what is stated, and the roles to advise
SHEETS = {
    "replicates": (HALVES, {"tumour": ids(ROW // 4)}, [of(ROW // 4)], {}, {"tumour": "subject"}),
    "numbered replicates": (
        HALVES,
        {"tag": ROW // 3 * 7.0},
        [of(ROW // 3)],
        {},
        {"tag": "subject"},
    ),
    "restarting ids": (HALVES, {"n": ROW // 6 % 4 + 1.0}, [of(ROW // 6)], {}, {"n": "subject"}),
    "pairs": (ALTERNATE, {"who": ids(ROW // 2)}, [of(ROW // 2, 4)], {}, {"who": "subject"}),
    "pairs with replicates": (
        ROW // 3 % 2,
        {"who": ids(ROW // 6)},
        [of(ROW // 6), by_group(ROW // 6)],
        {},
        {"who": "subject"},
    ),
    "three donors": (
        ALTERNATE,
        {"donor": WORDS[ROW // 16]},
        [of(ROW // 16), by_group(ROW // 16)],
        {},
        {"donor": "subject"},
    ),
    "partly paired": (ALTERNATE, {"who": ids(PARTLY)}, [of(PARTLY, 4)], {}, {"who": "subject"}),
    "mice in cages": (
        HALVES,
        {"cage": ids(ROW // 6), "mouse": ids(ROW // 2)},
        [of(ROW // 6), of(ROW // 2)],
        {},
        {"cage": "subject"},
    ),
    "cages that do nothing": (
        HALVES,
        {"cage": ids(ROW // 6), "mouse": ids(ROW // 2)},
        [of(ROW // 2)],
        {},
        {"mouse": "subject"},
    ),
    "cages over stated mice": (
        HALVES,
        {"cage": ids(ROW // 6)},
        [of(ROW // 6), of(ROW // 2)],
        {"subject": ids(ROW // 2)},
        {"cage": "subject"},
    ),
    "patients at sites": (
        HALVES,
        {"site": WORDS[ROW // 3 % 4], "patient": ids(ROW // 3)},
        [of(ROW // 3), of(ROW // 3 % 4, 0.3)],
        {},
        {"patient": "subject"},
    ),
    "visits of patients": (
        HALVES,
        {"visit": ids(ROW % 3, "v"), "patient": ids(ROW // 3)},
        [of(ROW // 3)],
        {},
        {"patient": "subject"},
    ),
    "a leaning batch": (HALVES, {"batch": ids(LEANING)}, [of(LEANING)], {}, {"batch": "block"}),
    "a leaning sex": (
        HALVES,
        {"sex": np.array(["f", "m"])[LEANING]},
        [of(LEANING)],
        {},
        {"sex": "block"},
    ),
    "noisy sites": (
        HALVES,
        {"site": WORDS[ROW % 4]},
        [of(ROW % 4, 4), by_group(ROW % 4, 0.3)],
        {},
        {"site": "block"},
    ),
    "many plates": (ALTERNATE, {"plate": ids(ROW // 6)}, [of(ROW // 6, 4)], {}, {"plate": "block"}),
    "a genotype that interacts": (
        HALVES,
        {"genotype": np.array(["WT", "KO"])[ALTERNATE]},
        [by_group(ALTERNATE)],
        {},
        {"genotype": "factor"},
    ),
    "tissues that interact": (
        HALVES,
        {"organ": WORDS[ROW % 3]},
        [of(ROW % 3), by_group(ROW % 3)],
        {},
        {"organ": "factor"},
    ),
    "age": (HALVES, {"age": AGE}, [("slope", AGE, 1)], {}, {"age": "covariates"}),
    "replicates and a batch": (
        HALVES,
        {"mouse": ids(ROW // 2), "batch": ids(LEANING[::2].repeat(2))},
        [of(ROW // 2, 1), of(LEANING[::2].repeat(2), 2.5)],
        {},
        {"mouse": "subject", "batch": "block"},
    ),
    "nothing matters": (
        HALVES,
        {"mouse": ids(ROW // 2), "site": WORDS[ROW % 4], "age": AGE},
        [],
        {},
        {},
    ),
    "stated subjects": (
        HALVES,
        {"sex": WORDS[ROW // 3 % 2]},
        [of(ROW // 3)],
        {"subject": ids(ROW // 3)},
        {},
    ),
}


def _values(groups, effects):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(N, P)) + 1.5 * np.outer(groups, np.arange(P) < 30)
    for kind, codes, size in effects:
        if kind == "slope":
            x += size * np.outer(codes, rng.normal(size=P))
        else:
            x += size * rng.normal(size=(2 * N, P))[2 * codes + groups * (kind == "cells")]
    return x


def advice(x, groups, sheet, stated):
    """The role of each advised column. `stated` has the design's keywords."""
    named = {role: pd.Series(v, name=getattr(v, "name", role)) for role, v in stated.items()}
    nuisance = pd.DataFrame(
        {v.name: v for role, v in named.items() if role in ("block", "covariates")}, range(N)
    )
    with notes_only():
        moments = moments_of(hd.summarize(x, groups, **named))
    variables = Variables(
        pd.Series(groups, name="group"), nuisance, named.get("subject"), named.get("factor")
    )
    table = examine_columns(moments, variables, sheet, resamples=199, x=InMemory(x, ROW))
    flags = set(table["flag"][table["advised"]])
    assert len(flags) <= 1
    return {column: role for role, column in re.findall(r"(\w+)='(\w+)'", " ".join(flags))}


@pytest.mark.parametrize("name", SHEETS)
def test_the_advice_is_right_and_following_it_ends_it(name):
    groups, columns, effects, stated, expected = SHEETS[name]
    x, sheet = _values(groups, effects), pd.DataFrame(columns)
    assert advice(x, groups, sheet, stated) == expected
    followed = stated | {role: sheet.pop(column) for column, role in expected.items()}
    assert advice(x, groups, sheet, followed) == {}
