"""The process of a web server, run as a module with the arguments KIND HOST PORT."""

import logging
import os
import signal
import socket
import sys
from contextlib import nullcontext
from typing import Any

import uvicorn
from filelock import FileLock

from lossbench.flows.runtime.processes import run_as_child
from lossbench.flows.servers.busy_database import RetryWhenBusy
from lossbench.flows.servers.request_guard import App, RequestGuard, is_loopback
from lossbench.schemas.storage import workspace_home


def _prefect(host: str, temporary: bool) -> App:
    from prefect.server.api.server import create_app

    # Prefect checks the password itself, behind a sign-in page.
    app = RetryWhenBusy(create_app(ephemeral=temporary, final=True))
    return RequestGuard(app, is_loopback(host))


def _mlflow(host: str) -> App:
    from mlflow.server import constants

    from lossbench.mlflow.tracking import artifact_root, connect, tracking_uri

    connect()
    os.environ[constants.BACKEND_STORE_URI_ENV_VAR] = tracking_uri()
    os.environ[constants.REGISTRY_STORE_URI_ENV_VAR] = tracking_uri()
    os.environ[constants.ARTIFACT_ROOT_ENV_VAR] = "mlflow-artifacts:/"
    os.environ[constants.ARTIFACTS_DESTINATION_ENV_VAR] = artifact_root().as_uri()
    os.environ[constants.SERVE_ARTIFACTS_ENV_VAR] = "true"
    from mlflow.server.fastapi_app import app

    credentials = os.environ.get("LOSSBENCH_AUTH") or None
    # The assistant sends runs to a language model, and runs commands on this machine.
    return RequestGuard(app, is_loopback(host), credentials, closed=("/mlflow/assistant",))


class _Server(uvicorn.Server):
    """Starts under a lock, since two runs must not migrate one database at once, and then tells
    the parent its port."""

    to_parent: int
    starting: Any

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        with self.starting:
            await super().startup(sockets)
        if self.started:
            port = self.servers[0].sockets[0].getsockname()[1]
            os.write(self.to_parent, f"{port}\n".encode())


def _serve(to_parent: int) -> None:
    kind, host, port = sys.argv[1:]
    handlers = logging.getLogger().handlers[:]
    app = _mlflow(host) if kind == "mlflow" else _prefect(host, temporary=kind == "temporary")
    for name in ("", "uvicorn"):
        logging.getLogger(name).handlers = handlers
    config = uvicorn.Config(
        app,
        host=host,
        port=int(port),
        lifespan="on",
        log_config=None,
        log_level="warning",
        timeout_graceful_shutdown=3,
    )
    server = _Server(config)
    server.to_parent = to_parent
    lock = workspace_home() / "prefect" / "starting.lock"
    server.starting = nullcontext() if kind == "mlflow" else FileLock(lock)
    server.run()


if __name__ == "__main__":
    run_as_child(_serve, when_orphaned=lambda: signal.raise_signal(signal.SIGTERM))
