"""OpenSSH signatures of a run's manifest. `ssh-keygen` makes and checks them."""

import os
import re
import subprocess
from pathlib import Path

from hdmc.schemas.manifest import Manifest
from hdmc.storage.identity import user_and_host
from hdmc.storage.store import flush_to_disk
from hdmc_core import InputError

SIGNATURE, NAMESPACE = "manifest.json.sig", "hdmc"
# A line of the allowed signers starts with its principals, which may be quoted.
_PRINCIPALS = re.compile(r'^[ \t]*("[^"\n]*"|[^#\s]\S*)', re.MULTILINE)
# Time enough to touch a hardware key
ANSWER_SECONDS = 120


def _keygen(*arguments: str | Path, data: bytes = b"") -> subprocess.CompletedProcess[bytes]:
    """Without a terminal, it cannot stop a service to ask for a passphrase."""
    try:
        return subprocess.run(
            ["ssh-keygen", "-Y", *arguments],
            input=data,
            capture_output=True,
            env=os.environ | {"SSH_ASKPASS_REQUIRE": "never"},
            start_new_session=True,
            timeout=ANSWER_SECONDS,
        )
    except FileNotFoundError:
        raise InputError("Signatures need ssh-keygen. Install OpenSSH 8.2 or later.") from None
    except subprocess.TimeoutExpired:
        raise TimeoutError("ssh-keygen did not answer") from None


def _complaint(result: subprocess.CompletedProcess[bytes]) -> str:
    lines = result.stderr.decode(errors="replace").strip().splitlines()
    return lines[-1].strip() if lines else "ssh-keygen failed"


def _signature(data: bytes, key: Path) -> bytes:
    result = _keygen("sign", "-n", NAMESPACE, "-f", key.absolute(), data=data)
    if result.returncode:
        raise InputError(
            f"{key}: cannot sign with this key ({_complaint(result)}). Give a private key that "
            "only you can read. If it has a passphrase, add it to ssh-agent and give its .pub file."
        )
    return result.stdout


def check_key(key: Path) -> None:
    """Refuse a key that cannot sign, before any work is done."""
    _signature(b"", key)


def write_manifest(folder: Path, manifest: Manifest, key: Path | None) -> None:
    """Write the manifest in this user's name, and sign it if there is a key."""
    user, host = user_and_host()
    data = manifest.model_copy(update={"user": user, "host": host}).sealed()
    (folder / SIGNATURE).unlink(missing_ok=True)
    if key:
        try:
            (folder / SIGNATURE).write_bytes(_signature(data, key))
        except InputError as error:  # it signed when the run began, so the input is not at fault
            raise OSError(str(error)) from None
        flush_to_disk(folder / SIGNATURE)
    (folder / "manifest.json").write_bytes(data)
    flush_to_disk(folder / "manifest.json")


def is_signed(folder: Path) -> bool:
    """Whether a run's signature is one of its manifest, by whatever key."""
    path, data = (folder / SIGNATURE).absolute(), (folder / "manifest.json").read_bytes()
    return not _keygen("check-novalidate", "-n", NAMESPACE, "-s", path, data=data).returncode


def signer_of(folder: Path, signers: Path) -> tuple[str, str]:
    """Return who signed a run's manifest, among the allowed `signers`, or else what is wrong."""
    if not signers.is_file():
        raise InputError(f"{signers}: no such file. Give lines such as: NAME ssh-ed25519 KEY")
    path, data = (folder / SIGNATURE).absolute(), (folder / "manifest.json").read_bytes()
    if not path.is_file():
        return "", f"missing: {SIGNATURE}"
    if not is_signed(folder):
        return "", f"broken: {SIGNATURE} is no signature of this manifest"
    files = "-f", signers.absolute(), "-s", path
    # `find-principals` would stop at a key's first line, and pass over a key that has expired.
    listed = _PRINCIPALS.findall(signers.read_text("utf-8", "replace"))
    problem = f"foreign: {SIGNATURE} was made with a key that {signers} does not allow"
    for name in dict.fromkeys(name for line in listed for name in line.strip('"').split(",")):
        result = _keygen("verify", *files, "-n", NAMESPACE, "-I", name, data=data)
        if not result.returncode:
            return name, ""
        if reason := re.search(rb"key (has expired|is not yet valid)", result.stderr):
            problem = f"out of date: in {signers}, the key of {name} {reason[1].decode()}"
    return "", problem
