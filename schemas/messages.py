"""What the pipeline's messages share: lists of names, unknown keys, and settings as flags."""

import difflib
import shlex
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from hdmc_core import InputError
from hdmc_core.blockwise import Spelling, listing, spelled_by

__all__ = ["about", "flag", "listing", "naming_flags", "reject_unknown_keys"]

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


def reject_unknown_keys(values: Mapping[str, Any], known: list[str], source: str) -> None:
    """Refuse a key that is not in `known`, and suggest the nearest that is."""
    for key in values:
        if key not in known:
            near = difflib.get_close_matches(str(key), known, 1)
            hint = f"Did you mean '{near[0]}'?" if near else f"The keys are: {', '.join(known)}."
            raise InputError(f"{source}: unknown key '{key}'. {hint}")


@contextmanager
def about(path: object) -> Iterator[None]:
    """Name the file in a refusal by the core, which knows of none."""
    try:
        yield
    except InputError as error:
        message = str(error)
        raise InputError(f"{path}: {message[0].lower()}{message[1:]}") from None
