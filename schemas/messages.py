"""What the pipeline's messages share: lists of names, and settings written as flags."""

import shlex
from contextlib import AbstractContextManager

from hdmc_core.blockwise import Spelling, listing, spelled_by

__all__ = ["flag", "listing", "naming_flags"]

# The core's keywords whose flag has another name
_FLAG_NAMES = {"kind": "transform", "rng": "seed", "covariates": "covariate"}


def flag(name: str, value: object = None) -> str:
    """Write a setting as it is typed in a shell. A switch has no value, or True."""
    option = f"--{_FLAG_NAMES.get(name, name).replace('_', '-')}"
    if value is None or value is True:
        return option
    return f"{option}{'=' if str(value).startswith('-') else ' '}{shlex.quote(str(value))}"


class _Flags(Spelling):
    def setting(self, name: str, value: object) -> str:
        return flag(name, value)

    def means(self, name: str, value: object) -> str:
        return f" with {flag(name, value)}"


def naming_flags() -> AbstractContextManager[None]:
    """Have the core's messages name flags, within the `with` statement."""
    return spelled_by(_Flags())
