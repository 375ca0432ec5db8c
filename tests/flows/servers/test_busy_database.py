import asyncio
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import pytest

from lossbench.flows.servers import start
from lossbench.flows.servers.busy_database import RetryWhenBusy


def answering(*statuses):
    """An app that echoes the request under each status in turn, and raises as Starlette does."""

    async def app(scope, receive, send):
        status = statuses[min(app.calls, len(statuses) - 1)]
        app.calls += 1
        body, more = b"", True
        while more:
            part = await receive()
            body, more = body + part["body"], part["more_body"]
        await send({"type": "http.response.start", "status": status})
        await send({"type": "http.response.body", "body": body})
        if status >= 500:
            raise RuntimeError(status)

    app.calls = 0
    return app


def post(app, raises=True):
    """The request goes straight to the app, in two parts: no socket is opened."""

    async def parts():
        yield b"one "
        yield b"two"

    transport = httpx.ASGITransport(app, raise_app_exceptions=raises)
    client = httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1")
    return asyncio.run(client.post("/", content=parts()))


def test_a_request_is_repeated_whole_until_it_is_answered():
    app = answering(503, 503, 201)
    answer = post(RetryWhenBusy(app))
    assert (answer.status_code, answer.content, app.calls) == (201, b"one two", 3)


def test_another_failure_is_neither_repeated_nor_hidden():
    app = answering(500, 201)
    with pytest.raises(RuntimeError, match="500"):
        post(RetryWhenBusy(app))
    assert app.calls == 1


def test_a_database_that_stays_busy_is_reported():
    answer = post(RetryWhenBusy(answering(503), seconds=0.2), raises=False)
    assert (answer.status_code, answer.content) == (503, b"one two")


@pytest.mark.slow
def test_each_submit_starts_one_run_while_others_write(tmp_path, monkeypatch):
    monkeypatch.setenv("LOSSBENCH_HOME", str(tmp_path))
    with start.prefect_server("127.0.0.1", 0, None) as process:
        port = start.wait_until_ready(process, "Prefect")
        api = httpx.Client(base_url=f"http://127.0.0.1:{port}/api", timeout=120)
        flow = api.post("flows/", json={"name": "backtest"}).json()["id"]
        made = api.post("deployments/", json={"name": "backtest", "flow_id": flow}).json()["id"]

        def submit(_=None):
            return api.post(f"deployments/{made}/create_flow_run", json={}).status_code

        database = start.prefect_home() / "prefect.db"
        with closing(sqlite3.connect(database, timeout=120, check_same_thread=False)) as other:
            other.execute("begin immediate")
            threading.Timer(2, other.commit).start()
            assert submit() == 201
        with ThreadPoolExecutor(4) as users:
            assert set(users.map(submit, range(20))) == {201}
        assert api.post("flow_runs/count", json={}).json() == 21
