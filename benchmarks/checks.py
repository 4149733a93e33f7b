"""Each check as a diagnostic test, on real studies as they are and with its fault planted.

Every remedy that a warning offers is then followed.

python -m benchmarks.checks [--only sound planted] [--write]
"""

import shlex
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hdmc
from benchmarks.faults import FAULTS, Sound
from benchmarks.harness import arguments, markdown, publish
from benchmarks.real_studies import Finding, RealStudy, finding_of, real_studies
from hdmc._cli.explain import all_checks

# Faults are planted in this many features, and at most this many samples of each of two groups.
FEATURES, GROUP_SIZE = 2000, 12
# The known answer is a study's markers and this many leading features, of those this clear.
LEADERS, CLEAR_Q_VALUE = 20, 0.001


def _followed(words: list[str], finding: Finding, known: set[str]) -> Iterator[dict[str, Any]]:
    """Run each remedy. It is safe if half the known answer is still listed."""
    for warning in finding.warnings.query("remedy != ''").itertuples():
        kept = list(words)
        columns = finding.tables.get("sheet_effects", pd.DataFrame(columns=["flag", "replaces"]))
        for replaced in set(columns.loc[columns["flag"] == warning.remedy, "replaces"]) - {""}:
            kept = shlex.split(shlex.join(kept).replace(replaced, ""))
        try:
            after = finding_of([*kept, *shlex.split(warning.remedy)])
            n_kept = len(known & set(after.listed.index))
            stops = not after.warnings.query("code == @warning.code")["remedy"].any()
        except hdmc.InputError as refusal:
            print(f"  refused: {refusal}")
            n_kept, stops = 0, False
        is_safe = 2 * n_kept >= len(known)
        if not (is_safe and stops):
            print(
                f"  {warning.code}: {warning.remedy} keeps {n_kept} of {len(known)}; stops {stops}"
            )
        yield {"code": warning.code, "safe": is_safe if known else None, "stops": stops}


def _known(study: RealStudy, finding: Finding) -> set[str]:
    clear = finding.listed.index[finding.listed <= CLEAR_Q_VALUE]
    return {*clear[:LEADERS], *set(study.markers) & set(clear)}


def _two_groups(study: RealStudy, finding: Finding) -> Sound | None:
    """The first and the last group, in the features that were analysed."""
    if not study.words[0].endswith("matrix.csv.gz"):
        return None
    sheet, design = finding.tables["samples"].set_index("sample"), finding.tables["design"]
    subject = design.query("role == 'subject'")["column"].tolist()
    sheet = sheet[["group", *subject]].set_axis(["group", "subject"][: 1 + len(subject)], axis=1)
    labels = np.unique(sheet["group"])[[0, -1]]
    rng = np.random.default_rng(0)
    groups = (sheet[sheet["group"] == label] for label in labels)
    sheet = pd.concat(one.sample(min(len(one), GROUP_SIZE), random_state=rng) for one in groups)
    values = pd.read_csv(study.words[0], index_col=0, dtype={0: str})[sheet.index]
    values = values[values.index.isin(finding.tables["features"].query("kept")["feature"])]
    transform = finding.tables["preparation"]["transform"].item()
    kind = {"none": "logs", "log2": "linear"}.get(transform, "counts")
    return Sound(values.sample(min(len(values), FEATURES), random_state=rng), sheet, kind)


def _written(study: Sound, transform: str, folder: Path) -> list[str]:
    matrix, sheet = folder / "matrix.csv", folder / "samples.csv"
    study.values.rename_axis("feature").to_csv(matrix)
    study.sheet.rename_axis("sample").to_csv(sheet)
    words = [str(matrix), "--samples", str(sheet), "--group", "group", "--transform", transform]
    return [*words, "--resamples", "999", *(["--subject", "subject"] * ("subject" in study.sheet))]


def _planted(study: RealStudy, finding: Finding, remedies: list[Any]) -> Iterator[dict[str, Any]]:
    if (sound := _two_groups(study, finding)) is None:
        return
    transform = finding.tables["preparation"]["transform"].item()
    with tempfile.TemporaryDirectory() as folder:
        known = _known(study, finding_of(_written(sound, transform, Path(folder))))
        for code, (_, plant) in FAULTS.items():
            rng = np.random.default_rng(zlib.crc32(f"{study.name} {code}".encode()))
            if (faulty := plant(sound, rng)) is None:
                continue
            words = _written(faulty, transform, Path(folder))
            try:
                result = finding_of(words, "sheet_effects")
            except hdmc.InputError as refusal:  # which also tells the user
                print(f"  {code} is refused: {refusal}")
                yield {"code": code, "told": True}
                continue
            if not (told := code in set(result.warnings["code"])):
                print(f"  {code} is missed; it has {result.warnings['code'].tolist()}")
            yield {"code": code, "told": told}
            remedies += _followed(words, result, known)


def _share(rows: pd.DataFrame, code: str, column: str) -> str:
    values = rows.loc[rows["code"] == code, column].dropna()
    return f"{values.sum()} of {len(values)}" if len(values) else ""


def main() -> None:
    options = arguments(__doc__, ["sound", "planted"])
    studies, fired, planted, remedies, qualified = list(real_studies()), [], [], [], []
    for study in studies:
        tables = ("sheet_effects", "samples", "design", "features", "preparation")
        finding = finding_of(study.words, *tables)
        print(f"{study.name}: {finding.headline}", flush=True)
        for warning in finding.warnings.itertuples():
            print(f"  [{warning.code}] {warning.message}")
        fired += list(set(finding.warnings["code"]))
        qualified += [study.name] * finding.is_qualified
        remedies += _followed(study.words, finding, _known(study, finding))
        if "planted" in options.only:
            planted += _planted(study, finding, remedies)
    told = pd.DataFrame(planted, columns=["code", "told"])
    followed = pd.DataFrame(remedies, columns=["code", "safe", "stops"])
    codes = [c.code for c in all_checks() if c.code in {*fired, *FAULTS, *followed["code"]}]
    rows = [
        [
            f"`{code}`",
            fired.count(code),
            FAULTS[code][0] if code in FAULTS else "",
            _share(told, code, "told"),
            *(_share(followed, code, column) for column in ("safe", "stops")),
        ]
        for code in codes
    ]
    header = ["Code", f"In {len(studies)} studies", "Planted fault", "Told", "Remedy is safe"]
    text = markdown([*header, "Advice stops"], rows)
    text += f"\n\nNo other code fires. Findings with a caveat: {', '.join(qualified) or 'none'}."
    publish("validation.md", "checks", text, options.write and "planted" in options.only)


if __name__ == "__main__":
    main()
