"""Signed runs, as OpenSSH itself sees them."""

import json
import shutil
import subprocess

import pytest

from tests.service_fixtures import finished

pytestmark = pytest.mark.skipif(not shutil.which("ssh-keygen"), reason="needs OpenSSH")


def new_key(folder, name, passphrase=""):
    command = ["ssh-keygen", "-q", "-t", "ed25519", "-N", passphrase, "-f", folder / name]
    subprocess.run(command, check=True)
    (folder / f"{name}.allowed").write_text(f"{name} {(folder / f'{name}.pub').read_text()}")
    return folder / name


def test_a_missing_foreign_or_broken_signature_fails(cli, site, tmp_path):
    key, _ = new_key(tmp_path, "core"), new_key(tmp_path, "other")
    site.drop("one")
    cli(*site.scan, "--direct", "--sign", key.name)
    (run,) = finished(site.root)
    manifest, signature = run / "manifest.json", run / "manifest.json.sig"
    command = ["ssh-keygen", "-Y", "verify", "-f", "core.allowed", "-I", "core", "-n", "hdmc", "-s"]
    subprocess.run([*command, signature], input=manifest.read_bytes(), check=True)
    assert "signed by core" in cli("verify", run, "--signers", "core.allowed").out
    assert cli("verify", run).status == 0
    fields = json.loads(manifest.read_text())
    assert fields["user"] and f"{fields['user']}@" not in (run / "report.html").read_text()

    def complaint(signers):
        result = cli("verify", run, "--signers", signers)
        return result.status, result.out.splitlines()[-1].partition(":")[0]

    assert complaint("other.allowed") == (1, "foreign")
    public, lines = (tmp_path / "core.pub").read_text(), tmp_path / "lines"
    lines.write_text(f'me namespaces="git" {public}core namespaces="hdmc" {public}')
    assert "signed by core" in cli("verify", run, "--signers", lines).out
    lines.write_text(f'core valid-before="20200101" {public}')
    assert complaint(lines) == (1, "out of date")
    manifest.write_bytes(manifest.read_bytes() + b"\n")
    assert complaint("core.allowed") == (1, "broken")
    signature.unlink()
    assert complaint("core.allowed") == (1, "missing")


def test_a_key_that_cannot_sign_is_refused_before_any_work(cli, site, tmp_path):
    refused = cli(*site.scan, "--sign", new_key(tmp_path, "locked", "a passphrase"))
    assert refused.status == 2 and "ssh-agent" in refused.err and not site.root.exists()
