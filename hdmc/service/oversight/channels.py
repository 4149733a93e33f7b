"""Sending a message through Apprise. No other module sees a URL, since URLs hold secrets."""

import hashlib
import logging
import os
import re
from collections.abc import Sequence
from typing import Any

from hdmc.service.oversight.messages import Message, fitted
from hdmc_core import InputError

# For a server that answers, but too slowly to finish
SEND_SECONDS = 30
_DOMAIN = r"[a-z0-9][a-z0-9-]*(?:\.[a-z0-9][a-z0-9-]*)*"
# Without % and !, by which some mail servers relay to another domain
_ADDRESS = re.compile(rf"[a-z0-9][a-z0-9._+'-]{{0,63}}@({_DOMAIN})", re.IGNORECASE | re.ASCII)
# Chat services act on mentions, tags and links even in plain text. A zero-width space parts them.
_ACTIVE_IN_CHAT = re.compile(r"(?<!\w)@|@(?=everyone|here)|<(?=[!@#/A-Za-z])|\](?=\()")
_QUOTING_LOGGERS = (
    "apprise",
    "urllib3.connection",
    "urllib3.connectionpool",
    "urllib3.poolmanager",
)


def _drop(record: logging.LogRecord) -> bool:
    return False


def _apprise() -> Any:
    """Import Apprise, and keep its log and its HTTP library's, which quote URLs, out of ours."""
    import apprise

    # A filter, unlike a level or a handler, outlasts Prefect's configuration of logging.
    for name in _QUOTING_LOGGERS:
        logging.getLogger(name).addFilter(_drop)
    return apprise


class Channel:
    """One of the operator's URLs, or one `recipient` of it.

    `name` is fit for a log, and `id` for a file's name.
    """

    def __init__(self, url: str, position: int, recipient: str = "") -> None:
        self._url, self._position, self._recipient = url, position, recipient
        if (service := self._service()) is None:
            raise InputError(
                f"--notify URL {position} is not one that Apprise can use (it is not shown, as it "
                "may hold a secret). Give, say, mailtos://USER:PASSWORD@example.org?to=ADDRESS or "
                "json://HOST/PATH, and percent-encode any punctuation in the password."
            )
        from apprise.plugins.email import NotifyEmail

        self.is_mail = isinstance(service, NotifyEmail)
        if self.is_mail and (service.invalid_targets or not service.targets):
            raise InputError(f"--notify URL {position} has a recipient that is no mail address.")
        own = f", {recipient}" if recipient else ""
        self.name = f"--notify URL {position} ({service.service_name}{own})"
        # Slow to compute, so that whoever reads the root cannot try passwords against it.
        self.id = hashlib.scrypt(
            os.fsencode(url + recipient), salt=b"hdmc", n=2**14, r=8, p=1, dklen=8
        ).hex()

    def by_recipient(self) -> list["Channel"]:
        """Divide a mail to several, so that one dead address makes no other get it again."""
        if not self.is_mail:
            return [self]
        service = self._service()
        addresses = sorted({*(to for _, to in service.targets), *service.cc, *service.bcc})
        each = (Channel(self._url, self._position, to) for to in addresses)
        return list(each) if len(addresses) > 1 else [self]

    def _service(self) -> Any:
        apprise = _apprise()
        # Without these, a chat message would load Apprise's logo from the internet.
        asset = apprise.AppriseAsset(app_id="hdmc", image_url_mask="", image_url_logo="")
        try:
            return apprise.Apprise.instantiate(self._url, asset=asset)
        except Exception:  # its message may quote the URL
            return None

    def send(self, message: Message, only_to: str | None = None) -> bool:
        """Send once, and say whether it was accepted. `only_to` replaces a mail's recipients."""
        apprise, service = _apprise(), self._service()
        only_to = only_to or self._recipient or None
        body = message.body if self.is_mail else _ACTIVE_IN_CHAT.sub("\\g<0>\u200b", message.body)
        # Where a service has no titles, Apprise puts the title above the body.
        title = 0 if service.title_maxlen > 0 else len(message.title) + 2
        body = fitted(body, service.body_maxlen - title)
        try:
            if only_to is not None:
                service.targets = [(False, only_to)]
                service.cc = service.bcc = set()
            outcome = apprise.Apprise(service).notify(
                body, message.title, message.kind, apprise.NotifyFormat.TEXT, timeout=SEND_SECONDS
            )
        except Exception:  # as above
            return False
        return bool(outcome)


def checked_domains(domains: Sequence[str]) -> frozenset[str]:
    """Give the domains in lower case, and refuse any that is not a plain domain."""
    plain = frozenset(domain.lower().removeprefix("@") for domain in domains)
    if not all(re.fullmatch(_DOMAIN, domain) for domain in plain):
        raise InputError(
            "--notify-domain takes one domain, such as example.org. Repeat it for each."
        )
    return plain


def is_allowed(submitter: str, domains: frozenset[str]) -> bool:
    """Whether this is exactly one bare mail address, in one of the domains."""
    address = _ADDRESS.fullmatch(submitter)
    return address is not None and address[1].lower() in domains
