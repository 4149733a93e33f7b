import shutil
from types import SimpleNamespace

import pytest

import hdmc
from hdmc.service.inbox.batches import BRIEF_SECONDS
from hdmc.service.inbox.intake import Executor, Intake
from hdmc.service.inbox.ledger import Ledger
from hdmc.storage import identity
from hdmc.storage.workspace import Workspace
from tests.support import study_settings, write_study


@pytest.fixture(scope="session")
def some_manifest(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    write_study(folder)
    return hdmc.analyze(study_settings(folder), out=folder / "run", direct=True) / "manifest.json"


@pytest.fixture
def desk(site, some_manifest, monkeypatch):
    """Scans of the site in which a run is only a copied manifest. `hashed` lists files read."""
    ledger, hashed = Ledger(site.root), []
    file_record = identity.file_record
    monkeypatch.setattr(identity, "file_record", lambda p: hashed.append(p) or file_record(p))

    def pretend(folder):
        out = Workspace(folder).config.out
        shutil.copy(some_manifest, folder)
        return folder.rename(out)

    def intake(operation=None):
        return Intake.between(site.inbox, site.root, 0, operation)

    def scan(run=pretend, operation=None, **hooks):
        taker = intake(operation)
        taken = [taker.take(name, Executor(run, **hooks)) for name in taker.pending(BRIEF_SECONDS)]
        ledger.write_index()
        return {outcome.batch: outcome.state for outcome in taken}

    return SimpleNamespace(
        scan=scan,
        intake=intake,
        pretend=pretend,
        ledger=ledger,
        hashed=hashed,
        lines=lambda: sorted((entry.batch, entry.state) for entry in ledger.entries()),
    )
