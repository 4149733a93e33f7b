"""Matching ids that start the samples' names, or differ from them by a shared prefix or suffix."""

import re
from collections.abc import Sequence

# An affix ends at one of these, so that 'S12' never matches '2'.
_SEPARATOR = re.compile(r"[\W_]")


def _prefixes(names: Sequence[str]) -> list[str]:
    """List the starts that all names share, from the empty one up."""
    starts = [names[0][: found.end()] for found in _SEPARATOR.finditer(names[0])]
    return ["", *(start for start in starts if all(name.startswith(start) for name in names))]


def _best_cut(long: Sequence[str], short: Sequence[str]) -> tuple[dict[str, str], str]:
    """Cut shared affixes from `long` to give names in `short`, unless two cuts do equally well."""
    wanted, cuts = set(short), []
    suffixes = [start[::-1] for start in _prefixes([name[::-1] for name in long])]
    for prefix in _prefixes(long):
        for suffix in suffixes:
            cores = {name: name.removeprefix(prefix).removesuffix(suffix) for name in long}
            pairs = {name: core for name, core in cores.items() if core in wanted}
            parts = {"prefix": prefix, "suffix": suffix}
            if words := [f"the {kind} '{text}'" for kind, text in parts.items() if text]:
                cuts.append((pairs, " and ".join(words)))
    most = max((len(pairs) for pairs, _ in cuts), default=0)
    best = [cut for cut in cuts if len(cut[0]) == most]
    return best[0] if len(best) == 1 and len(set(best[0][0].values())) == most else ({}, "")


def _by_starts(samples: Sequence[str], listed: Sequence[str]) -> dict[str, str]:
    """Pair each id with the one name that it starts. If any starts two, there are no pairs."""
    wanted, pairs = set(listed), {}
    for name in samples:
        starts = [name[: found.start()] for found in _SEPARATOR.finditer(name)]
        if own := [start for start in starts if start in wanted]:
            pairs[name] = own[-1]
    return pairs if len(set(pairs.values())) == len(pairs) else {}


def match_by_affixes(samples: Sequence[str], listed: Sequence[str]) -> tuple[dict[str, str], str]:
    """Pair samples with the sheet's ids, and say how.

    Only one side is cut: 'treated_1' is never taken for 'control_1'.
    """
    if min(len(samples), len(listed)) < 2:
        return {}, ""
    forward, cut = _best_cut(samples, listed)
    backward, own_cut = _best_cut(listed, samples)
    if len(started := _by_starts(samples, listed)) > max(len(forward), len(backward)):
        return started, "by the starts of the samples' names"
    if len(backward) > len(forward):
        pairs = {sample: name for name, sample in backward.items()}
        return pairs, f"without {own_cut} of the sheet's ids"
    return forward, f"without {cut} of the matrix's samples"
