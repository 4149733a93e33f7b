"""An inbox on S3, against moto on loopback."""

import gzip
import socket

import boto3
import pytest
from moto.server import ThreadedMotoServer

from hdmc.service.inbox.bucket import Bucket
from tests.service_fixtures import finished
from tests.support import write_study

SECRET = "dummy-secret-word"
pytestmark = pytest.mark.xdist_group("store")


@pytest.fixture
def bucket(monkeypatch, tmp_path):
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    for name, value in {
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_CONFIG_FILE": "/dev/null",
        "AWS_SHARED_CREDENTIALS_FILE": "/dev/null",
        "no_proxy": "127.0.0.1",
    }.items():
        monkeypatch.setenv(name, value)
    server.start()
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://{}:{}".format(*server.get_host_and_port()))
    bucket = boto3.resource("s3").create_bucket(Bucket="lab")
    yield bucket
    bucket.meta.client.delete_objects(
        Bucket="lab",
        Delete={"Objects": [{"Key": o.key} for o in bucket.objects.all()] or [{"Key": "x"}]},
    )
    server.stop()


def deliver(bucket, folder, batch, seed):
    write_study(folder / batch, seed=seed)
    matrix = gzip.compress((folder / batch / "matrix.csv").read_bytes(), mtime=0)
    bucket.put_object(Key=f"in/{batch}/matrix.csv.gz", Body=matrix)
    bucket.upload_file(folder / batch / "samples.csv", f"in/{batch}/samples.csv")
    bucket.put_object(Key=f"in/{batch}/READY", Body=b"")


def test_each_batch_is_fetched_and_analysed_once(cli, bucket, tmp_path, monkeypatch):
    root = tmp_path / "deep" / "root"
    scan = ("scan", "s3://lab/in", "--out", root, "--direct")
    bucket.put_object(Key="in/hdmc.yaml", Body=b"group: group\n")
    bucket.put_object(Key="in/one/../../../../escaped", Body=b"x")
    deliver(bucket, tmp_path, "one", 0)
    first = cli(*scan)
    assert "one: done" in first.out and "escaped" in first.err and not [*tmp_path.rglob("escaped")]
    with monkeypatch.context() as patch:
        patch.setattr("hdmc.service.inbox.bucket.shutil.copyfileobj", pytest.fail)
        again = cli(*scan)
    assert (again.status, again.out) == (0, "") and "escaped" not in again.err
    deliver(bucket, tmp_path, "one", 1)
    assert "one: done" in cli(*scan).out and len(finished(root)) == 2
    bucket.objects.filter(Prefix="in/one/").delete()
    assert cli(*scan).status == 0 and not (root / ".hdmc/mirror/one").exists()
    assert not any(SECRET.encode() in p.read_bytes() for p in root.rglob("*") if p.is_file())


def test_an_unreachable_store_is_the_machines_fault(cli, bucket, tmp_path, monkeypatch):
    bucket.put_object(Key="in/hdmc.yaml", Body=b"group: group\n")
    deliver(bucket, tmp_path, "one", 0)
    scan = ("scan", "s3://lab/in", "--out", tmp_path / "root", "--direct")
    with socket.socket() as closed, monkeypatch.context() as patch:
        closed.bind(("127.0.0.1", 0))
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        away = cli(*scan)
    assert away.status == 1 and "the next scan tries again" in away.err
    assert "one: done" in cli(*scan).out


def test_a_url_with_a_secret_is_refused_and_not_shown(cli, tmp_path):
    refused = cli("scan", f"s3://key:{SECRET}@lab/in", "--out", tmp_path / "root")
    assert refused.status == 2 and SECRET not in refused.err


def test_a_misspelt_store_does_not_tie_the_root(cli, bucket, tmp_path):
    bucket.put_object(Key="in/hdmc.yaml", Body=b"group: group\n")
    urls = ("s3://lba/in", "s3://lab/ni", "s3://lab/in", "s3://lab/ni")
    scans = [cli("scan", url, "--out", tmp_path / "root", "--direct") for url in urls]
    assert [scan.status for scan in scans] == [2, 0, 0, 2]


def test_the_mirror_follows_the_store(bucket, tmp_path, monkeypatch):
    store, mirror, fetch = Bucket.at("s3://lab/in"), tmp_path / "mirror", Bucket._fetch
    mirror.mkdir()

    def files():
        return {p.relative_to(mirror).as_posix() for p in mirror.rglob("*") if p.is_file()}

    def racing(self, *arguments):
        bucket.Object("in/b/gone").delete()
        return fetch(self, *arguments)

    monkeypatch.setattr(Bucket, "_fetch", racing)
    bucket.put_object(Key="in/a/cold", Body=b"x", StorageClass="GLACIER")
    for key, body in {"b": b"", "b/gone": b"x", "b/kept": b"x"}.items():
        bucket.put_object(Key=f"in/{key}", Body=body)
    (problem,) = store.copy_to(mirror)
    assert "'a/cold' cannot be read" in problem and store.copy_to(mirror) == []
    assert {name for name in files() if not name.endswith(".part")} == {"b/kept"}
    assert "a/.download.part" in files()
    bucket.put_object(Key="in/a/cold", Body=b"x")
    bucket.Object("in/b/kept").delete()
    bucket.put_object(Key="in/b", Body=b"x")
    assert store.copy_to(mirror) == [] and files() == {"a/cold", "b"}
