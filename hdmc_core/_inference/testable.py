"""Refusals that depend on the design alone, and so can come before the data is summarized."""

from typing import Any

from hdmc_core._design.contrasts import contrast_comparisons
from hdmc_core._design.reduction import reduce_to_units
from hdmc_core._inference.families import require_resamples
from hdmc_core._summary.arrangement import on_noise
from hdmc_core._summary.layout import Variables
from hdmc_core._util.base import InputError, UnavailableError
from hdmc_core._util.spelling import setting


def check_testable(variables: Variables, resamples: int | None, contrasts: Any) -> None:
    """Refuse a design that needs resamples and has none, or a contrast that it cannot test."""
    design = on_noise(variables)
    try:
        require_resamples(design, resamples)
    except InputError as error:
        raise InputError(f"{error} Leave out {setting('resamples', 0)}.") from None
    for names, hypothesis, _ in contrast_comparisons(design, contrasts) if contrasts else []:
        try:
            reduce_to_units(design, hypothesis)
        except UnavailableError as reason:
            raise InputError(
                f"This design cannot test the contrast '{names['contrast']}': {reason}. Mend its "
                "weights, or leave it out."
            ) from None
