import email
import email.policy
import json
import shutil
import socketserver
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler
from types import SimpleNamespace

import pytest

from tests.support import ROOT


class _Smtp(socketserver.StreamRequestHandler):
    """Enough of RFC 5321 to accept a mail, and to refuse the recipients in `server.unknown`."""

    def handle(self):
        recipients = []
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            verb, reply = line[:4].upper(), b"250 ok"
            if verb == b"RCPT":
                recipients.append(line.decode().partition("<")[2].rpartition(">")[0])
                if recipients[-1] in self.server.unknown:
                    reply = b"550 no such user"
            elif verb == b"DATA":
                self.wfile.write(b"354 go on\r\n")
                data = b"".join(iter(self.rfile.readline, b".\r\n"))
                mail = email.message_from_bytes(data, policy=email.policy.default)
                self.server.received.append(SimpleNamespace(to=recipients, mail=mail))
                recipients = []
            elif verb == b"QUIT":
                reply = b"221 bye"
            self.wfile.write(reply + b"\r\n")


class _Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        payload = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.attempts += 1
        self.server.gate.wait()
        if self.server.answer == 200:
            self.server.received.append(payload)
        self.send_response(self.server.answer)
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def _serving(handler):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), handler) as server:
        server.received, server.place = [], f"127.0.0.1:{server.server_address[1]}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def mail():
    with _serving(_Smtp) as server:
        server.unknown = set()
        server.url = (
            f"mailto://{server.place}?from=hdmc@core.example&to=operator@core.example"
            "&cc=deputy@core.example"
        )
        yield server


@pytest.fixture
def hook(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with _serving(_Hook) as server:
        server.answer, server.attempts, server.gate = 200, 0, threading.Event()
        server.gate.set()
        server.url = f"json://user:s3cret-word@{server.place}/s3cret-path"
        yield server
        server.gate.set()


@pytest.fixture
def old_run(tmp_path):
    """A run of format 1, alone in its root."""
    return shutil.copytree(ROOT / "tests/format_1/run", tmp_path / "root" / "old")
