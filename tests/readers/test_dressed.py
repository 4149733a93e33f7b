"""A known matrix, dressed as vendors dress theirs, is read exactly or refused with the cause."""

import csv
from collections import Counter

import numpy as np
import openpyxl

from hdmc import InputError
from hdmc.readers.detect import open_matrix
from hdmc.readers.source import ReadSettings, Request

WORDS = "amber birch cedar delta ember fjord grove heath islet jetty knoll larch marsh nook".split()  # noqa: SIM905
TITLES = (
    ["Results of project 4711"],
    ["Exported", "2024-03-05"],
    ["", "Core facility"],
    ["Operator", "kt", "Plate", "7"],
    ["# made by version 2.1"],
    [],
)


def names(rng, stems, count):
    if (stem := rng.choice([*stems, "words"])) == "words":
        pairs = [f"{a} {b}" for a in WORDS for b in WORDS]
        return [str(name) for name in rng.choice(pairs, count, replace=False)]
    return [f"{stem}{i + 1}" for i in range(count)]


def described(rng, titles, count):
    """Some rows or columns that describe one side: in words or in numbers."""
    makers = (
        lambda: rng.choice(WORDS[:3], count),
        lambda: rng.choice(WORDS, count),
        lambda: rng.integers(1, 900, count),
        lambda: rng.uniform(1, 900, count).round(2),
    )
    chosen = rng.choice(titles, rng.integers(0, 4), replace=False)
    return {str(title): makers[rng.integers(4)]().tolist() for title in chosen}


def is_words(cells):
    return isinstance(cells[0], str)


def dress(rng):
    """Return the rows of a file, and the truth: its samples, features, values and sheet."""
    n, p = rng.integers(4, 13), rng.integers(15, 60)
    samples, features = names(rng, ["S", "run_", "P-"], n), names(rng, ["gene", "M", "cg0"], p)
    if set(samples) & set(features):
        features = [f"x {name}" for name in features]
    values = rng.lognormal(5, 1, (p, n)).round(rng.choice([0, 2]))
    of_samples = {"Arm": ["ctl", "trt"] * (n // 2) + ["ctl"] * (n % 2)}
    of_samples |= described(rng, ["Box", "Tube", "Site", "Volume"], n)
    of_features = described(rng, ["Pathway", "Polarity", "Peak", "Evidence"], p)
    has_sheet, is_turned = rng.random() < 0.5, rng.random() < 0.4
    sides = [
        (samples, of_samples, ["Sample", "Sample ID"]),
        (features, of_features, ["Feature", "Compound"]),
    ]
    (across, above, across_name), (down, beside, down_name) = sides[::-1] if is_turned else sides
    block = values.T if is_turned else values
    # Numbers beside the block, or below the header, need something that sets them apart.
    is_marked = (has_sheet and not is_turned) or bool(above)
    beside = {name: cells for name, cells in beside.items() if is_marked or is_words(cells)}
    right = {name: beside.pop(name) for name in list(beside) if rng.random() < 0.25}
    below = [name for name, cells in above.items() if is_words(cells) and rng.random() < 0.4]
    corner = rng.choice([0, len(beside)])

    def label_row(name, cells):
        return [name if i == corner else "" for i in range(len(beside) + 1)] + cells

    header = [str(rng.choice(down_name)), *beside, *across, *right]
    rows = [TITLES[i] for i in rng.choice(len(TITLES), rng.integers(0, 4), replace=False)]
    if above and rng.random() < 0.3:  # the names have a row of their own
        rows.append(label_row(str(rng.choice(across_name)), across))
        header[len(beside) + 1 : len(beside) + 1 + len(across)] = [""] * len(across)
    rows += [label_row(name, cells) for name, cells in above.items() if name not in below]
    rows += [header, *(label_row(name, above[name]) for name in below)]
    for i, name in enumerate(down):
        left, end = ([cells[i] for cells in side.values()] for side in (beside, right))
        rows.append([name, *left, *block[i].tolist(), *end])
    rows += [[], ["Values are areas under the curve."]] * (rng.random() < 0.3)
    return rows, samples, features, values, of_samples["Arm"], has_sheet


def write(rng, rows, path):
    if rng.random() < 0.6:
        width = max(map(len, rows)) * rng.integers(2)
        with path.open("w", newline="") as file:
            writer = csv.writer(file, delimiter=rng.choice([",", "\t"]))
            writer.writerows([*row, *[""] * (width - len(row))] for row in rows)
        return
    book = openpyxl.Workbook()
    for word in WORDS * rng.choice([0, 30]):
        book.active.append([word, "means", *WORDS])
    sheet, margin = book.create_sheet("data", rng.integers(2)), [None] * rng.integers(3)
    for row in rows:
        sheet.append([*margin, *(cell if cell != "" else None for cell in row)])
    book.save(path)


def outcome(seed, folder):
    rng, path = np.random.default_rng(seed), folder / "table"
    rows, samples, features, values, arms, has_sheet = dress(rng)
    write(rng, rows, path)
    settings = ReadSettings((path,), group="Arm", label_columns=["Arm"])
    try:
        source = open_matrix(Request(settings, folder, [samples, arms] if has_sheet else []))
        slabs = list(source.slabs())
    except InputError as error:
        assert str(path) in str(error) and "with a number" not in str(error)
        return "refused"
    is_exact = (
        source.samples == samples
        and [name for slab in slabs for name in slab.features["feature"]] == features
        and np.array_equal(np.vstack([slab.values for slab in slabs]), values)
        and source.labels["Arm"].tolist() == arms
    )
    return "read" if is_exact else f"misread with seed {seed}"


def test_a_dressed_matrix_is_never_misread(tmp_path):
    counts = Counter(outcome(seed, tmp_path) for seed in range(300))
    assert set(counts) <= {"read", "refused"} and counts["read"] >= 0.95 * 300
