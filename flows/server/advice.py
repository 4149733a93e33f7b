"""Telling a user, once, how to do without the temporary server."""

from contextlib import suppress

from hdmc.schemas.manifest import Manifest

ADVICE = "Most of that time went on a temporary Prefect server; --direct does without."


def advice_after(run: Manifest) -> str | None:
    """The advice, if a temporary server cost this run more than its stages, and it is news."""
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    working = sum(stage.seconds for stage in run.stages)
    waiting = (run.finished - run.created).total_seconds() - working
    if settings.api.url is None and waiting > working:
        with suppress(OSError):  # the file is there if the advice was given before
            (settings.home / "hdmc-advised").touch(exist_ok=False)
            return ADVICE
    return None
