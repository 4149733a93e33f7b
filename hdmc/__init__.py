"""Compare groups of samples when features outnumber them.

`analyze` runs the pipeline on files. The statistics alone are in `hdmc_core`. Only the names
in `__all__` are public; they load on first use, so that the command line starts quickly.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hdmc._api import Config, InputError, analyze, load, predict, read_table

__all__ = ["Config", "InputError", "analyze", "load", "predict", "read_table"]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("hdmc")
    if name not in __all__:
        raise AttributeError(f"module 'hdmc' has no attribute '{name}'")
    from hdmc import _api

    return getattr(_api, name)
