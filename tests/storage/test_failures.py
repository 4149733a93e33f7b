"""Whose fault a failure is."""

import errno
import gzip

import pytest

from hdmc.readers.formats.h5ad_storage import opened
from hdmc.readers.grids.packing import unpacked
from hdmc.readers.grids.parquet import parquet_errors
from hdmc.storage.failures import CancelledError, Fault, fault_of
from hdmc_core import InputError


def wrapped(cause):
    error = InputError("not a readable file")
    error.__context__ = ValueError()
    error.__context__.__cause__ = cause
    return error


@pytest.mark.parametrize(
    ("error", "fault"),
    [
        (InputError("bad"), Fault.BATCH),
        (ZeroDivisionError(), Fault.BATCH),
        (wrapped(gzip.BadGzipFile()), Fault.BATCH),
        (wrapped(OSError(errno.EINVAL, "a damaged offset")), Fault.BATCH),
        (wrapped(OSError(errno.EACCES, "forbidden")), Fault.BATCH),
        (wrapped(OSError(errno.EDQUOT, "quota")), Fault.MACHINE),
        (wrapped(MemoryError()), Fault.MACHINE),
        (ConnectionError(), Fault.MACHINE),
        (KeyboardInterrupt(), Fault.MACHINE),
        (wrapped(CancelledError()), Fault.CANCELLED),
    ],
)
def test_faults_are_sorted_through_their_causes(error, fault):
    assert fault_of(error) is fault


@pytest.mark.parametrize("number", [errno.EDQUOT, errno.EIO, errno.ESTALE])
@pytest.mark.parametrize("reading", [opened, unpacked, parquet_errors])
def test_readers_leave_the_machines_errors_as_they_are(tmp_path, reading, number):
    import h5py

    path = tmp_path / "matrix"
    h5py.File(path, "w").close()
    if reading is unpacked:
        path.write_bytes(gzip.compress(b"gene,a\n"))
    with pytest.raises(OSError, match="the disk") as raised, reading(path):
        raise OSError(number, "the disk")
    assert raised.value.errno == number
