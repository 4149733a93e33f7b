import pytest

import hdmc
from hdmc.schemas.config import make_config
from hdmc.tasks.checking import dry_run
from tests.support import one, study_settings, write_study


def checked(folder, **settings):
    with dry_run(make_config(study_settings(folder) | settings)) as (store, problem):
        assert problem is None
        warnings = " ".join(note.message for note in store.notes if note.level == "warning")
        sensitivity = store.read("sensitivity") if store.has("sensitivity") else None
        return store.read("sample_quality"), sensitivity, warnings


def test_a_clean_study_has_measures_and_no_flags(tmp_path):
    matrix, _ = write_study(tmp_path, sizes=(7, 7), p=200)
    table, sensitivity, _ = checked(tmp_path)
    assert table["total"].to_numpy() == pytest.approx(matrix.sum().to_numpy())
    assert table.groupby("group")["distance"].median().to_numpy() == pytest.approx(1)
    assert set(table["flag"]) == {""}
    assert sensitivity is None


def test_a_swap_is_named_and_its_p_values_are_those_of_real_runs(tmp_path):
    matrix, sheet = write_study(tmp_path, sizes=(6, 6), p=200, shift=4)
    first, second = (one(sheet.drop_duplicates("group"), group=g) for g in sheet["group"].unique())
    swapped = sorted([first["sample"], second["sample"]])
    matrix[swapped] = matrix[swapped[::-1]].to_numpy()
    matrix.to_csv(tmp_path / "matrix.csv")
    settings = {"transform": "none", "normalise": "none"}
    table, sensitivity, warnings = checked(tmp_path, **settings)

    assert len(table) == 12
    assert table["sample"][table["flag"] == "mislabelled"].tolist() == swapped
    assert f"'{first['sample']}' is labelled '{first['group']}'" in warnings
    assert f"but resembles '{second['group']}'" in warnings
    assert "not a finding" in warnings
    assert f"--exclude {swapped[0]} --exclude {swapped[1]}" in warnings
    for column, exclude in (("stated_p_value", []), ("p_value", swapped)):
        config = study_settings(tmp_path) | settings | {"exclude": exclude}
        run = hdmc.analyze(config, out=tmp_path / column, direct=True)
        verdict = one(hdmc.read_table(run, "global"), primary=True)
        assert one(sensitivity)[column] == pytest.approx(verdict["p_value"])
