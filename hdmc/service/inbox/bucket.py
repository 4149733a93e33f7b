"""An inbox on S3, or on any store that speaks its protocol, copied into the root's cache.

The copy is then an inbox like any other. Credentials are the AWS library's business: hdmc never
reads them.
"""

import json
import os
import re
import shutil
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock

from hdmc.service.history.names import MAX_NAME_BYTES
from hdmc.service.inbox.batches import MARKER, SETTINGS
from hdmc.storage.store import write_atomically
from hdmc_core import InputError

_URL = re.compile(r"s3://([A-Za-z0-9][\w.-]*)((?:/[^/?]+)*)/?", re.IGNORECASE)
# While this lies in a batch's folder, the batch waits.
_UNFINISHED = ".download.part"
# A store's times are in whole seconds, so an object may change unseen for this long.
_RACE_SECONDS = 2
CONNECT_SECONDS, ATTEMPTS = 5, 2


def is_store(inbox: Path | str) -> bool:
    return isinstance(inbox, str) and inbox[:5].lower() == "s3://"


class _Copy(NamedTuple):
    """An object as it was fetched. `fetched` is zero once its tag is known to have lasted."""

    size: int
    modified: int
    tag: str
    fetched: float


def _is_plain(key: str, keys: dict[str, Any]) -> bool:
    """Whether a key can be a path within the copy, and is no other's folder or file."""
    parts = key.split("/")
    return all(
        part not in ("", ".", "..", _UNFINISHED)
        and "\0" not in part
        and len(part.encode()) <= MAX_NAME_BYTES
        and "/".join(parts[:depth]) not in keys
        for depth, part in enumerate(parts)
    )


def _cause(error: OSError) -> str:
    """The library's own words may quote the endpoint or the request, so few are passed on."""
    code = re.search(r"AWS Error (\w+)", str(error))
    if region := re.search(r"located in '([\w-]+)'", str(error)):
        return f"the bucket is in {region[1]}"
    return code[1] if code else "no answer"


@dataclass(frozen=True)
class Bucket:
    bucket: str
    prefix: str

    @classmethod
    def at(cls, url: Path | str) -> "Bucket":
        if not (found := _URL.fullmatch(str(url))):
            raise InputError(
                "The inbox is no plain s3://BUCKET/PREFIX (it is not shown, as it may hold a "
                "secret). Give credentials and AWS_ENDPOINT_URL in the environment."
            )
        return cls(found[1], found[2])

    @property
    def url(self) -> str:
        return f"s3://{self.bucket}{self.prefix}"

    def _connect(self) -> Any:
        from pyarrow import fs

        return fs.S3FileSystem(
            endpoint_override=os.environ.get("AWS_ENDPOINT_URL_S3")
            or os.environ.get("AWS_ENDPOINT_URL"),
            connect_timeout=CONNECT_SECONDS,
            retry_strategy=fs.AwsStandardS3RetryStrategy(ATTEMPTS),
        )

    def _list(self, store: Any) -> dict[str, Any]:
        """Each object by its key under the prefix. A prefix without objects is an empty inbox."""
        from pyarrow import fs

        base = self.bucket + self.prefix
        found = store.get_file_info(fs.FileSelector(base, allow_not_found=True, recursive=True))
        if not found and store.get_file_info(self.bucket).type == fs.FileType.NotFound:
            raise InputError(f"{self.url}: there is no bucket '{self.bucket}'. Check its name.")
        listed = {info.path[len(base) + 1 :]: info for info in found if info.is_file}
        # Some clients mark a folder by an empty object.
        folders = {key[: slash.start()] for key in listed for slash in re.finditer("/", key)}
        return {key: info for key, info in listed.items() if info.size or key not in folders}

    def _fetch(self, store: Any, info: Any, known: _Copy | None, path: Path) -> _Copy:
        """Bring one file up to date. Within a batch, that makes the batch wait."""
        is_alike = known and known[:2] == (info.size, info.mtime_ns) and path.is_file()
        if known and is_alike and not known.fetched:
            return known
        now = time.time()
        with store.open_input_file(info.path) as source:  # a stream would unpack *.gz
            tag = source.metadata().get("ETag", b"").decode()
            if known and is_alike and tag == known.tag:
                is_recent = abs(now - known.fetched) < _RACE_SECONDS
                return known if is_recent else known._replace(fetched=0.0)
            path.parent.mkdir(parents=True, exist_ok=True)
            with (draft := path.with_name(_UNFINISHED + ".part")).open("wb") as file:
                shutil.copyfileobj(source, file, 8 << 20)
        if path.is_dir():
            shutil.rmtree(path)
        draft.replace(path)
        return _Copy(info.size, info.mtime_ns, tag, now)

    def _update(
        self, store: Any, listed: dict[str, Any], copies: dict[str, _Copy], mirror: Path
    ) -> dict[str, str]:
        """Make the mirror follow the listing. Returns what is wrong with each unreadable key."""
        batches = {key.partition("/")[0] for key in listed if "/" in key}
        for folder in mirror.iterdir():
            if folder.is_dir() and folder.name not in batches:
                shutil.rmtree(folder)
        for key in [key for key in copies if "/" in key and key.partition("/")[0] not in batches]:
            del copies[key]
        unread: dict[str, str] = {}
        by_batch = defaultdict(list)
        for key in sorted({*listed, *copies}, key=lambda k: (k in listed, k.endswith(MARKER))):
            by_batch[key.partition("/")[0] if "/" in key else ""].append(key)
        # The shared files come first, as the batches' settings depend on them.
        for batch, keys in sorted(by_batch.items()):
            flag = mirror / batch / _UNFINISHED
            states = {k: (listed[k].size, listed[k].mtime_ns) for k in keys if k in listed}
            if batch and states != {k: copies[k][:2] for k in keys if k in copies}:
                flag.parent.mkdir(exist_ok=True)
                flag.touch()
            for key in keys:
                try:
                    if key in listed:
                        copies[key] = self._fetch(store, listed[key], copies.get(key), mirror / key)
                        continue
                except OSError as error:
                    if error.filename or not isinstance(error, FileNotFoundError):
                        # Batches would otherwise run without their settings, or on a stale file.
                        is_needed = key == SETTINGS or (not batch and key in copies)
                        if error.errno or is_needed or "NETWORK" in _cause(error):
                            error.add_note(f" at the key {key!r}")
                            raise
                        unread[key] = (
                            f"cannot be read ({_cause(error)}), so its batch waits. "
                            "If it is archived, restore it"
                        )
                        continue
                if (mirror / key).is_file():  # its object has gone, if only since the listing
                    (mirror / key).unlink()
                copies.pop(key, None)
            if batch and unread.keys() & keys:
                flag.touch()
            else:
                flag.unlink(missing_ok=True)
        return unread

    def copy_to(self, mirror: Path) -> list[str]:
        """Fetch what is new or changed, and drop what has gone. Returns news of unusable keys."""
        record = mirror.with_suffix(".objects")
        with FileLock(mirror.with_suffix(".lock")):
            copies, refused = {}, []
            with suppress(FileNotFoundError, ValueError, TypeError):
                stored, refused = json.loads(record.read_bytes())
                copies = {key: _Copy(*own) for key, own in stored.items()}
            before, unusable = dict(copies), refused
            try:
                listed = self._list(store := self._connect())
                ignored = "cannot be a file's name, and is ignored"
                wrong = {key: ignored for key in listed if not _is_plain(key, listed)}
                plain = {key: info for key, info in listed.items() if key not in wrong}
                wrong |= self._update(store, plain, copies, mirror)
                unusable = sorted(wrong)
            except OSError as error:
                if error.errno:  # the root's own disk
                    raise
                where = "".join(getattr(error, "__notes__", []))
                raise ConnectionError(
                    f"{self.url} cannot be read{where} ({_cause(error)}). Check the network, the "
                    "credentials, and AWS_ENDPOINT_URL and AWS_DEFAULT_REGION in the environment; "
                    "the next scan tries again"
                ) from None
            finally:
                if (copies, unusable) != (before, refused):
                    write_atomically(record, json.dumps([copies, unusable]))
        news = (key for key in unusable if key not in refused)
        return [f"{self.url}: the key {key!r} {wrong[key]}." for key in news]
