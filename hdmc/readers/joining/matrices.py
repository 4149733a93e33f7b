"""Several matrices as one: joined by feature id, with each sample's source as a label."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from hdmc.readers.checks import about_file
from hdmc.readers.joining import sample_files
from hdmc.readers.joining.alignment import ABSENT, Alignment
from hdmc.readers.joining.scales import Scale, compare_scales
from hdmc.readers.names import distinct
from hdmc.readers.source import POOLED_CELLS, Kind, Request, Source
from hdmc.readers.transcripts import corrected
from hdmc.schemas.messages import listing
from hdmc.storage.folders import short_names
from hdmc_core import InputError, Note
from hdmc_core.blockwise import FEATURES_DROPPED

# The label that says which matrix a sample came from
SOURCE = "source"
# Matrices that share less of the smallest one's features have different kinds of id.
MIN_SHARED_FEATURE_SHARE = 0.1
_LINEAR_AMOUNTS = {"proteomics", "intensities"}


def _refuse_clashes(name: str, source: Source, earlier: dict[str, Source]) -> None:
    for other, known in earlier.items():
        if shared := sorted(set(source.samples) & set(known.samples)):
            raise InputError(
                f"'{other}' and '{name}' both have the samples {listing(shared)}. Matrices are "
                "joined side by side, so give each sample its own id. If they are the same "
                "samples measured twice, --average then merges them."
            )
        if (source.orientation == POOLED_CELLS) != (known.orientation == POOLED_CELLS):
            raise InputError(
                f"Only one of '{other}' and '{name}' holds single cells. Analyse them separately."
            )


def _match_features(table: Alignment, names: list[str]) -> tuple[np.ndarray, list[Note]]:
    """Find the features that every matrix has, and give each of the others its reason."""
    features, notes = table.features, list[Note]()
    ids = features["feature"]
    present = np.array([table.rows(i) != ABSENT for i in range(len(names))])
    unclear = (ids.duplicated(keep=False) | ids.eq("")).to_numpy() & (not table.identical)
    shared = present.all(axis=0) & ~unclear
    if shared.sum() < MIN_SHARED_FEATURE_SHARE * present.sum(axis=1).min():
        own = zip(names, present, strict=True)
        examples = "; ".join(f"'{name}' has {listing(ids[has & ~shared], 2)}" for name, has in own)
        raise InputError(
            f"The matrices share only {shared.sum():,} feature ids: {examples}. Give them the same "
            "kind of id, with or without version numbers; --feature-column chooses the column."
        )
    reasons = {"its id is not unique, so it cannot be matched between the matrices": unclear}
    reasons |= {f"absent from {name}": ~has for name, has in zip(names, present, strict=True)}
    lost = ~shared & features["reason"].eq("").to_numpy()
    for reason, applies in reasons.items():
        features.loc[applies & features["reason"].eq(""), "reason"] = reason
    if lost.any():
        counts = features["reason"][lost].value_counts(sort=False)
        message = (
            f"Left out {lost.sum():,} of {len(ids):,} features: "
            f"{'; '.join(f'{reason} ({count:,})' for reason, count in counts[:3].items())}. If "
            "absent means zero, add those rows to the matrices."
        )
        notes.append(FEATURES_DROPPED.doubt(message, n_features=lost.sum()))
    return shared & features["reason"].eq("").to_numpy(), notes


def _common_kind(sources: dict[str, Source], scales: dict[str, Scale]) -> Kind:
    """Return what the formats say of the values, or refuse formats that disagree."""
    stated = {source.kind: name for name, source in sources.items() if source.kind}
    if len(stated) > 1 and not set(stated) <= _LINEAR_AMOUNTS:
        kinds = ", ".join(f"'{name}' is {sources[name].format}" for name in stated.values())
        raise InputError(
            f"The matrices hold different kinds of values: {kinds}. Analyse them separately."
        )
    unstated = [scales[name] for name, source in sources.items() if not source.kind]
    if "counts" in stated and any(scale.negative or scale.logged for scale in unstated):
        return ""
    return min(stated, default="")


def _labels(sources: dict[str, Source]) -> pd.DataFrame:
    """Stack the matrices' own labels and add the source, unless each matrix is one sample."""
    own = (source.labels for source in sources.values())
    tables = [table.set_axis(distinct(table.columns, [SOURCE]), axis=1) for table in own]
    labels = pd.concat(tables, ignore_index=True).fillna("")
    if len(labels) > len(sources):
        labels[SOURCE] = [name for name, source in sources.items() for _ in source.samples]
    return labels


def join_matrices(named: Iterable[tuple[str, Source]], scratch: Path) -> Source:
    """Join matrices side by side, by feature id.

    `named` gives each matrix a distinct name, which becomes its samples' label `SOURCE`. Each is
    read to its end before the next is asked for. A feature that any matrix lacks is NaN there,
    and has a `reason`. Matrices are refused if they share samples, share hardly any features, or
    are on different scales.
    """
    table = Alignment(scratch)
    sources: dict[str, Source] = {}
    notes: list[Note] = []
    for name, source in named:
        _refuse_clashes(name, source, sources)
        table.add(Path(name), source.slabs())
        notes += about_file(name, source.notes)
        sources[name] = source
    usable, feature_notes = _match_features(table, list(sources))
    scales = {n: Scale.of(table.values(i), table.rows(i)[usable]) for i, n in enumerate(sources)}
    scale_notes = compare_scales(scales)
    sizes = ", ".join(f"{name} ({len(source.samples):,})" for name, source in sources.items())
    message = f"Joined the samples of {sizes}, by {usable.sum():,} feature ids in common."
    formats = " and ".join(dict.fromkeys(source.format for source in sources.values()))
    return Source(
        f"{len(sources)} matrices, {formats}",
        " and ".join(dict.fromkeys(source.orientation for source in sources.values())),
        [sample for source in sources.values() for sample in source.samples],
        _labels(sources),
        table.slabs,
        len(table.features),
        _common_kind(sources, scales),
        [*notes, Note("info", message), *feature_notes, *scale_notes],
    )


def read_several(request: Request, open_matrix: Callable[[Request], Source]) -> Source:
    """Read several inputs: as samples if each is one sample's file or folder, else as matrices."""
    paths = request.settings.matrices
    found = {p: sample_files.recognised(p, request) for p in paths}
    if len({path.resolve() for path in paths}) < len(paths):
        twice = next(p for p in paths if sum(p.resolve() == q.resolve() for q in paths) > 1)
        raise InputError(f"{twice} is given twice. Give each file once.")
    everything = {file: own for files in found.values() for file, own in files.items()}
    quantifier = sample_files.commonest(everything, request)
    counts = {path: list(files.values()).count(quantifier) for path, files in found.items()}
    if quantifier and max(counts.values()) == 1 and sum(counts.values()) > 1:
        if strays := [path for path in paths if not counts[path]]:
            raise InputError(
                f"{strays[0]} is not like the other inputs, which are {quantifier.name}'s "
                f"{quantifier.unit} counts for one sample each. Leave it out or, if it is a "
                "matrix, put the others in a folder and give that beside it."
            )
        return corrected(sample_files.read_found(everything, request), request)

    def opened(path: Path) -> Source:
        own = replace(request, settings=replace(request.settings, matrices=(path,)))
        if alone := found[path].get(path):
            return corrected(sample_files.read_sample_files([path], alone, own), own)
        return open_matrix(own)

    return join_matrices(zip(short_names(paths), map(opened, paths), strict=True), request.scratch)
