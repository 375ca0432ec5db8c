"""Repeat a request that Prefect's server turned away because its database was busy."""

import asyncio
import random
import time
from dataclasses import dataclass
from http import HTTPStatus

from lossbench.flows.servers.request_guard import App, Message, Receive, Send

_LONGEST_PAUSE = 0.3


@dataclass(frozen=True)
class RetryWhenBusy:
    """ASGI middleware that repeats a request for `seconds` while the app answers 503.

    SQLite refuses at once a transaction that has read and then meets another writer, whatever its
    timeout. Prefect rolls it back and answers 503. Its Python client asks again, but its UI does
    not, so a click on Submit would start no run.
    """

    app: App
    seconds: float = 15

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        received: list[Message] = []
        deadline = time.monotonic() + self.seconds
        while time.monotonic() < deadline:
            if await self._answered(dict(scope), _from_the_start(receive, received), send):
                return
            # At random, so that two requests that collided do not collide again.
            await asyncio.sleep(random.uniform(0, _LONGEST_PAUSE))
        await self.app(scope, _from_the_start(receive, received), send)

    async def _answered(self, scope: Message, receive: Receive, send: Send) -> bool:
        """Run the app once, and send on any answer but a 503."""
        busy = False

        async def send_unless_busy(message: Message) -> None:
            nonlocal busy
            busy = busy or message.get("status") == HTTPStatus.SERVICE_UNAVAILABLE
            if not busy:
                await send(message)

        try:
            await self.app(scope, receive, send_unless_busy)
        except Exception:
            # Starlette raises the database's error again after it has answered.
            if not busy:
                raise
        return not busy


def _from_the_start(receive: Receive, received: list[Message]) -> Receive:
    """Give the parts of a request already `received`, and then the rest, adding them to it."""
    again = received.copy()

    async def receive_next() -> Message:
        if again:
            return again.pop(0)
        received.append(await receive())
        return received[-1]

    return receive_next
