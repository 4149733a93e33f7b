"""A Prefect server on a socket that the parent has bound. Arguments: descriptor, mode."""

import os
import socket
import sys

from hdmc.flows.server.children import die_with_parent


def main(descriptor: str, mode: str) -> None:
    die_with_parent()
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=mode == "temporary", final=True)
    settings = uvicorn.Config(
        app, log_level="warning", timeout_graceful_shutdown=1, timeout_keep_alive=60
    )
    uvicorn.Server(settings).run([socket.socket(fileno=int(descriptor))])
    os._exit(0)  # the database is closed by now, and tearing down the interpreter takes seconds


if __name__ == "__main__":
    main(*sys.argv[1:])
