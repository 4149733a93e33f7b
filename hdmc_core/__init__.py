"""The statistics of hdmc: arrays in, tables out.

Call `summarize` once, and pass its result to the other functions. Each returns a DataFrame
whose `attrs["notes"]` says what was left out and why. Only the names in `__all__` are
public. `_public.py` lists them, and they load on first use, so that `hdmc --help` needs no numpy.
"""

import typing as _typing

if _typing.TYPE_CHECKING:
    from hdmc_core._public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        # Python and its tools probe for submodules and special names, which must load nothing.
        if name == "__all__" or not (name.startswith("_") or name == "choices"):
            from hdmc_core import _public

            public = {key: value for key, value in vars(_public).items() if key[0] != "_"}
            globals().update(public, __all__=sorted(public))
        if name not in globals():
            raise AttributeError(f"module 'hdmc_core' has no attribute '{name}'")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals()})
