"""Cell Ranger's `.h5`: a sparse matrix with a column for each barcode."""

from collections.abc import Iterator

import h5py
import numpy as np

from hdmc.readers.formats.containers.tenx import describe_features, tenx_source
from hdmc.readers.formats.h5ad_storage import opened
from hdmc.readers.single_cell.evidence import Glimpse
from hdmc.readers.single_cell.sums import Entries
from hdmc.readers.source import Request, Source
from hdmc.schemas.messages import listing
from hdmc_core import InputError
from hdmc_core.blockwise import check_limits

# Values read at a time
_RUN = 4_000_000


def _texts(group: h5py.Group, *names: str) -> list[list[str]]:
    return [list(group[name].asstr(errors="replace")[:]) for name in names if name in group]


def read_tenx_hdf5(request: Request) -> Source | None:
    """The group is `matrix` or, before version 3, is named for the genome."""
    path = request.path
    with opened(path) as file:
        groups = [k for k, g in file.items() if isinstance(g, h5py.Group) and "barcodes" in g]
        if "obs" in file or not groups:
            return None
        name = request.settings.layer or groups[0]
        if name not in groups or (len(groups) > 1 and not request.settings.layer):
            raise InputError(f"{path}: choose the genome with --layer: {listing(groups)}.")
        group = file[name]
        lists = "features/id", "features/name", "features/feature_type", "genes", "gene_names"
        features = describe_features(zip(*_texts(group, *lists), strict=True))
        (barcodes,), starts = _texts(group, "barcodes"), group["indptr"][:]
        first = group["data"][:_RUN]
        shape = [len(features), len(barcodes)]
        if list(group["shape"]) != shape or len(starts) != len(barcodes) + 1:
            raise InputError(
                f"{path}: its matrix does not fit its features and barcodes. Copy it again."
            )
    check_limits(n_features=len(features))

    def entries(band: range) -> Iterator[Entries]:
        with opened(path) as file:
            for start in range(0, starts[-1], _RUN):
                run = slice(start, min(start + _RUN, starts[-1]))
                cells = np.searchsorted(starts, np.arange(run.start, run.stop), "right") - 1
                group = file[name]
                yield Entries(cells, group["indices"][run], group["data"][run].astype(float))

    seen = Glimpse(first[first != 0], 1 - starts[-1] / (len(features) * len(barcodes)))
    return tenx_source("Cell Ranger HDF5", request, barcodes, features, entries, seen)
