"""The warnings about an input say which check raised them, whom they concern, and the remedy."""

import numpy as np
import pandas as pd
import pytest

import hdmc
from hdmc.storage.store import read_manifest

SAMPLES = [f"s {i}" for i in range(12)]


@pytest.fixture(scope="module")
def stages(tmp_path_factory):
    """Two joined matrices: one is not UTF-8, one sample is shallow, and the sheet is a poor fit."""
    folder, rng = tmp_path_factory.mktemp("doubts"), np.random.default_rng(0)
    means = np.outer(rng.lognormal(6, 1, 300), [1, 1, 0.12, *[1] * 9])
    counts = pd.DataFrame(rng.poisson(means), ["é", *(f"g{i}" for i in range(299))], SAMPLES)
    counts.iloc[:, :6].to_csv(folder / "a.csv", encoding="cp1252")
    counts.iloc[:-3, 6:].to_csv(folder / "b.csv")
    sheet = pd.DataFrame({"sample": [*SAMPLES[:-1], "other"], "group": [*"AB"] * 6})
    sheet.to_csv(folder / "samples.csv", index=False)
    matrices = [folder / "a.csv", folder / "b.csv"]
    run = hdmc.analyze(
        matrix=matrices,
        samples=folder / "samples.csv",
        group="group",
        resamples=99,
        direct=True,
        out=folder / "run",
    )
    return {stage.name: stage for stage in read_manifest(run).stages}


def doubt_of(stage, code):
    ((message, doubt),) = (pair for pair in stage.doubts.items() if pair[1].code == code)
    return message, doubt


def test_a_doubt_about_one_of_several_matrices_keeps_its_code(stages):
    message, _ = doubt_of(stages["ingest"], "guessed-encoding")
    assert message.startswith("a.csv: ")
    assert "--encoding" in message


def test_doubts_hold_the_samples_and_count_the_features(stages):
    assert doubt_of(stages["ingest"], "features-dropped")[1].n_features == 3
    assert doubt_of(stages["validate"], "samples-left-out")[1].samples == ["s 11"]
    assert doubt_of(stages["validate"], "samples-not-found")[1].samples == ["other"]


def test_a_remedy_can_be_pasted_into_a_shell(stages):
    _, doubt = doubt_of(stages["prepare"], "shallow-library")
    assert (doubt.samples, doubt.remedy) == (["s 2"], "--exclude 's 2'")
