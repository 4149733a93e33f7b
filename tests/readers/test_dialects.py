"""One table, as people save it; and damaged files."""

import contextlib
import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hdmc import InputError
from hdmc._api import configure
from tests.readers.test_formats import SHEET, TABLE, WIDE, WITH_LABELS, WITH_SHEET

SAMPLES = ["01005", "Müller 2", "x,y", "7", "s;5", "é6"]
GROUPS = ["1", "2", "1", "2", "Ärzte", "Ärzte"]
REUSING_FILES = settings(
    suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=60
)

DIALECTS = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from(",;\t"),
        "comma": st.booleans(),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "missing": st.sampled_from(["", "NA", "nan", "#N/A", "n/a", "NULL", "-"]),
        "title": st.booleans(),
        "gaps": st.booleans(),
        "trailing": st.integers(0, 2),
        "pad": st.sampled_from(["", " "]),
        "zip": st.booleans(),
    }
)


def saved(rows, dialect):
    def cell(value):
        if isinstance(value, float):
            value = (
                dialect["missing"]
                if np.isnan(value)
                else repr(value).replace(".", ".,"[dialect["comma"]])
            )
        return f"{dialect['pad']}{value}{dialect['pad']}"

    rows = [[*map(cell, row), *[""] * dialect["trailing"]] for row in rows]
    if dialect["gaps"]:
        rows[3:3] = [[], [""] * len(rows[0])]
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=dialect["delimiter"],
        quoting=dialect["quoting"],
        lineterminator=dialect["newline"],
    )
    writer.writerows(([["Export of 3 March"], []] if dialect["title"] else []) + rows)
    data = text.getvalue().encode(dialect["encoding"])
    return gzip.compress(data, mtime=0) if dialect["zip"] else data


@REUSING_FILES
@given(DIALECTS, DIALECTS, st.booleans(), st.sampled_from([7, 900]))
def test_any_dialect_reads_back_the_same(read, dialect, sheet_dialect, transposed, n_features):
    values = np.random.default_rng(0).standard_normal((n_features, 6)) * 30
    values[[2, -1], [1, 4]] = np.nan
    features = [f"gène {j}, b" for j in range(n_features)]
    rows = [
        ["id", *SAMPLES],
        *([name, *row] for name, row in zip(features, values.tolist(), strict=True)),
    ]
    sheet = [
        ["Note", "Name", "GROUP"],
        *(["ok", *row] for row in zip(SAMPLES[::-1], GROUPS[::-1], strict=True)),
    ]
    found = read(
        saved(list(zip(*rows, strict=True)) if transposed else rows, dialect),
        saved(sheet, sheet_dialect),
        group="group",
    )
    pd.testing.assert_frame_equal(
        found.raw, pd.DataFrame(values, features, SAMPLES), check_exact=True
    )
    assert found.groups == dict(zip(SAMPLES, GROUPS, strict=True))


def _workbook():
    data = io.BytesIO()
    WIDE.to_excel(data)
    return data.getvalue()


WHOLE = [*WITH_SHEET.values(), *WITH_LABELS.values(), TABLE.to_parquet(), _workbook()]
JUNK = st.sampled_from([b"", b'"', b"\n", b"\t", b",", b";", b"\0", b"\xff", b"#", b"1e999", b" "])


@settings(REUSING_FILES, max_examples=200)
@given(
    st.sampled_from(WHOLE), st.booleans(), st.floats(0, 1), st.sampled_from([0, 1, 9, 10**6]), JUNK
)
def test_damage_raises_only_the_input_error(read, content, in_sheet, place, length, junk):
    files = [content if isinstance(content, bytes) else content.encode(), SHEET.encode()]
    start = int(place * len(files[in_sheet]))
    files[in_sheet] = files[in_sheet][:start] + junk + files[in_sheet][start + length :]
    with contextlib.suppress(InputError):
        assert np.isfinite(read(*files, group="group").prepared).all(axis=None)


def test_a_mark_that_may_group_thousands_is_not_guessed(read):
    text = "g\ta1\ta2\tb1\tb2\nx\t1,234\t12\t5,000\t7\ny\t3\t4,100\t8\t9\n"
    with pytest.raises(InputError, match="may have a decimal mark or a thousands separator"):
        read(text, SHEET)
    assert read(text, SHEET, decimal=".").raw.iloc[0, 0] == 1234
    assert read(text, SHEET, decimal=",").raw.iloc[0, 0] == 1.234
    assert read(text.replace("12\t", "1,200.5\t"), SHEET).raw.iloc[0].tolist() == [
        1234,
        1200.5,
        5000,
        7,
    ]


def test_a_bad_cell_deep_in_a_large_file_has_its_line(read):
    rows = [f"g{i},1,2,3,{i}" for i in range(20_000)]
    rows[15_000] = "g15000,1,2.5,x,4"
    with pytest.raises(InputError, match=r"line 15002 \('g15000'\), column 'b1'"):
        read("\n".join(["id,a1,a2,b1,b2", *rows]), SHEET)


def test_a_stray_quote_swallows_no_rows(read):
    found = read(
        WITH_SHEET["salmon"].replace("Symg1", '5" end').replace("Symg2", '"quoted" word'), SHEET
    )
    np.testing.assert_array_equal(found.raw, TABLE)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_settings_stay_text_however_they_are_saved(tmp_path, encoding):
    text = (
        "Matrix: data/m.csv\r\ncontrol: 01\r\ngroups: [01, no, né]\r\nNo-Features: "
        "yes\r\nalpha: 0,01\r\n"
    )
    (tmp_path / "c.yaml").write_text(text + "contrast:\r\n  - x: no - né\r\n", encoding, newline="")
    config = configure(tmp_path / "c.yaml", {"seed": 4})
    assert (config.matrix, config.control, config.groups) == (
        tmp_path / "data/m.csv",
        "01",
        ("01", "no", "né"),
    )
    assert (config.no_features, config.alpha, config.seed, config.contrasts()) == (
        True,
        0.01,
        4,
        {"x": "no - né"},
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "matrix: m\ncovariates: age",
            "line 2: unknown key 'covariates'. Did you mean 'covariate'",
        ),
        ("matrix: m\nseed: 1\nseed: 2", "line 3: 'seed' is set twice"),
        ("matrix: m\nalpha: lots", "'alpha' is 'lots'"),
        ("matrix: [m", "not valid YAML"),
        ("- m", "one setting on each line"),
    ],
)
def test_bad_settings_are_named(tmp_path, text, message):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(InputError, match=f"c.yaml.*{message}"):
        configure(tmp_path / "c.yaml", {})


def test_a_stray_byte_spoils_no_other_name_and_accents_match_in_either_form(read):
    sheet = "id,group,note\na1,né,\na2,né,\nb1,B,\nb2,B,5 ".encode() + b"\xb5g\n"
    found = read(TABLE, sheet, control="ne\u0301")
    assert (found.groups["a1"], found.samples["note"]["b2"]) == ("né", "5 µg")
    assert "--encoding" in found.warnings
