"""Running `hdmc serve`, and talking to its Prefect server."""

import json
import re
import signal
import subprocess
import threading
import uuid
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import psutil

from tests.support import command, wait_for


def post(url, path, body):
    response = httpx.post(f"{url}/{path}", json=body, trust_env=False, timeout=60)
    response.raise_for_status()
    return response.json() if response.content else None


def announce(url, batch):
    """As docs/prefect.md tells an upstream system to."""
    event = {"event": "hdmc.batch.ready", "resource": {"prefect.resource.id": "hdmc.inbox.inbox"}}
    stamp = {"id": str(uuid.uuid4()), "occurred": datetime.now(UTC).isoformat()}
    post(url, "events", [event | stamp | {"payload": {"batch": batch}}])


def events(url, name):
    found = post(url, "events/filter", {"filter": {"event": {"name": [name]}}})["events"]
    return sorted(event["payload"]["batch"] for event in found)


def flow_runs(url, flow):
    return post(url, "flow_runs/filter", {"flows": {"name": {"any_": [flow]}}})


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


class Serve:
    """A `hdmc serve` that is watching its inbox. `url` is its server's API."""

    def __init__(self, site, *options):
        self._log = site.inbox.parent / f"serve-{uuid.uuid4().hex[:8]}.log"
        arguments = command("serve", site.inbox, "--out", site.root, "--port", 0, *options)
        with self._log.open("w") as output:
            self.process = subprocess.Popen(arguments, env=site.env, stdout=output, stderr=output)
        try:
            found = wait_for(self._address, "serve", 400)
        except BaseException:
            self.process.kill()
            raise
        self.url = f"{found[1]}/api"

    def _address(self):
        assert self.process.poll() is None, self.log()
        return re.search(r"Prefect: (\S+)\n", self.log())

    def log(self):
        return self._log.read_text()

    def wait_to_log(self, text):
        wait_for(lambda: text in self.log(), f"'{text}' in {self._log}", 400)

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def runner(self):
        children = psutil.Process(self.process.pid).children()
        (runner,) = [p for p in children if "hdmc.deployments.definitions" in p.cmdline()]
        return runner

    def flow_processes(self):
        return self.runner().children(recursive=True)

    def kill_flow_runs(self):
        victims = self.flow_processes()
        assert victims
        for process in victims:
            with suppress(psutil.NoSuchProcess):
                process.kill()

    def stop(self, how=signal.SIGTERM):
        """However it is stopped, every process that it started must end."""
        if self.process.poll() is not None:
            return
        started = self.descendants()
        self.process.send_signal(how)
        assert self.process.wait(120) == (0 if how == signal.SIGTERM else -how)
        assert started
        wait_for(lambda: not any(map(is_alive, started)), "the service's processes to end", 30)


@contextmanager
def serving(site, *options):
    """Yields a `Serve`, which must still be running at the end."""
    service = Serve(site, *options)
    try:
        yield service
        assert service.process.poll() is None, service.log()
    finally:
        service.stop()


@contextmanager
def webhook():
    """Yields an Apprise URL with the password hunter2, and the texts that are sent to it."""
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            received.append(f"{body['title']}\n{body['message']}")
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"json://me:hunter2@127.0.0.1:{server.server_port}/", received
        finally:
            server.shutdown()
