"""Asking a station's query socket."""

from collections.abc import Iterator

import zmq
from pydantic import ValidationError

from specsentry.errors import StationError
from specsentry.wire.queries import EventDict, EventsRequest, Reply, Request
from specsentry.wire.sockets import ClientKeys, Context, Socket, connect, no_answer


class NoAnswerError(StationError):
    pass


class QueryClient:
    def __init__(self, endpoint: str, keys: ClientKeys | None = None, timeout_s: float = 5) -> None:
        self.endpoint, self.keys, self.timeout_s = endpoint, keys, timeout_s
        self.context: Context = zmq.Context()
        self._socket: Socket | None = None

    def __enter__(self) -> "QueryClient":
        return self

    def __exit__(self, *_: object) -> None:
        self.context.destroy()

    def ask(self, request: Request) -> Reply:
        if self._socket is None:
            self._socket = connect(self.context, zmq.DEALER, self.endpoint, self.keys)
        try:
            self._socket.send(request.model_dump_json().encode(), zmq.DONTWAIT)
            answered = self._socket.poll(int(1000 * self.timeout_s))
        except zmq.Again:  # a refused handshake leaves nowhere to queue
            answered = 0
        if not answered:
            # A late reply must not be taken for the next request's.
            self._socket.close()
            self._socket = None
            raise NoAnswerError(no_answer(self.endpoint, self.timeout_s))
        try:
            reply = Reply.model_validate_json(self._socket.recv_multipart()[-1])
        except ValidationError:
            raise StationError(
                f"{self.endpoint} is not a station's query socket; check the port"
            ) from None
        if reply.error:
            raise StationError(reply.error.message)
        return reply

    def events(self, since: int) -> Iterator[EventDict]:
        """Every event above `since` that there is now, a page at a time."""
        reply = self.ask(EventsRequest(since=since))
        journal, latest = reply.journal, reply.seq
        while reply.events:
            yield from reply.events
            if (since := reply.events[-1]["seq"]) >= latest:
                return
            reply = self.ask(EventsRequest(since=since))
            if reply.journal != journal:
                raise StationError(
                    "the station's journal was replaced while it was read; ask again"
                )
