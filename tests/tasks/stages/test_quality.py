import numpy as np
import pytest

import hdmc
from hdmc.schemas.config import make_config
from hdmc.tasks.checking import dry_run
from tests.support import one, study_settings, write_study


def checked(folder, **settings):
    with dry_run(make_config(study_settings(folder) | settings)) as (store, problem):
        assert problem is None
        warnings = {note.code: note for note in store.notes if note.level == "warning"}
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
    doubt = warnings["mislabelled-sample"]
    assert f"'{first['sample']}' is labelled '{first['group']}'" in doubt.message
    assert f"but resembles '{second['group']}'" in doubt.message
    assert doubt.remedy == f"--exclude {swapped[0]} --exclude {swapped[1]}"
    changes = (one(sensitivity).stated_p_value <= 0.05) != (one(sensitivity).p_value <= 0.05)
    assert ("suspect-samples" in warnings) == changes
    for column, exclude in (("stated_p_value", []), ("p_value", swapped)):
        config = study_settings(tmp_path) | settings | {"exclude": exclude}
        run = hdmc.analyze(config, out=tmp_path / column, direct=True)
        verdict = one(hdmc.read_table(run, "global"), primary=True)
        assert one(sensitivity)[column] == pytest.approx(verdict["p_value"])


@pytest.mark.parametrize(
    ("n", "p", "noise", "flagged", "codes"),
    [
        (8, 200, 0.01, True, {"duplicate-samples"}),
        (30, 200, 0.01, True, set()),
        (30, 200, 0, True, {"duplicate-samples"}),
        (8, 6, 0, False, set()),
    ],
)
def test_a_copy_is_warned_of_if_it_matters(tmp_path, n, p, noise, flagged, codes):
    matrix, sheet = write_study(tmp_path, sizes=(n, n), p=p)
    first, second = sheet["sample"][sheet["group"] == sheet["group"].iloc[0]][:2]
    matrix[second] = matrix[first] + noise
    matrix.to_csv(tmp_path / "matrix.csv")
    table, _, warnings = checked(tmp_path, transform="none", resamples=99)
    assert (table["flag"] == "duplicate").any() == flagged and set(warnings) == codes


def test_a_sample_that_lacks_most_values_gets_one_warning(tmp_path):
    matrix, _ = write_study(tmp_path, sizes=(8, 8), p=200, shift=4)
    matrix["s02"] = (matrix["s02"] + 20 * np.cos(np.arange(200))).mask(np.arange(200) >= 60)
    matrix.to_csv(tmp_path / "matrix.csv")
    table, _, warnings = checked(tmp_path, transform="none", resamples=99)
    assert one(table, sample="s02").flag != ""
    assert [code for code, doubt in warnings.items() if "s02" in doubt.samples] == [
        "missing-values"
    ]
