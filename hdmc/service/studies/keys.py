"""The keys of `hdmc.yaml` that tie a batch to others."""

import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple, Self

from hdmc_core import InputError

# A name stands in headlines and in the subjects of messages.
LONGEST_NAME = 100
# Beyond this, each look's share of α is so small that a typing error is the likelier reason.
MAX_PLANNED_LOOKS = 1000


def _line(settings: Mapping[str, Any], key: str, where: object) -> str | None:
    if (value := settings.get(key)) is None:
        return None
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise InputError(f"{where}: '{key}' is {value!r}. Give one name, on one line.")
    return value.strip()


def _planned_looks(value: Any, where: object) -> int | None:
    if value is None:
        return None
    with suppress(ValueError):
        if 1 <= (looks := int(str(value))) <= MAX_PLANNED_LOOKS:
            return looks
    raise InputError(
        f"{where}: 'planned_looks' is {value!r}. Give a whole number from 1 to "
        f"{MAX_PLANNED_LOOKS}, or leave it out."
    )


class StudyRequest(NamedTuple):
    """What a batch asks for. `planned_looks` has a meaning only with `study`."""

    study: str | None = None
    planned_looks: int | None = None
    reference: str | None = None
    series: str | None = None

    @classmethod
    def of(cls, settings: Mapping[str, Any], where: object) -> Self:
        """Read these keys among `settings`. `where` names their file in any error."""
        study, reference = _line(settings, "study", where), _line(settings, "reference", where)
        if study and reference:
            raise InputError(
                f"{where}: 'study' compares groups and 'reference' predicts them. Keep one."
            )
        if study and len(study) > LONGEST_NAME:
            raise InputError(f"{where}: give 'study' at most {LONGEST_NAME} characters.")
        looks = _planned_looks(settings.get("planned_looks"), where)
        series = _line(settings, "series", where)
        return cls(study and unicodedata.normalize("NFC", study), looks, reference, series)
