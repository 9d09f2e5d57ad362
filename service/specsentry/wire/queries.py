"""Requests to a station's query socket, and its replies."""

from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter

from specsentry.wire.messages import Id, Message, Refusal, Seq

MOST_EVENTS = 500

EventDict = dict[str, Any]


class EventsRequest(Message):
    """Events numbered above `since`, oldest first. A reply may hold fewer than `limit`."""

    v: Literal[1] = 1
    op: Literal["events"] = "events"
    since: Seq = 0
    limit: Annotated[int, Field(ge=0, le=MOST_EVENTS)] = MOST_EVENTS


class AlarmsRequest(Message):
    """The latest event of each open alarm."""

    v: Literal[1] = 1
    op: Literal["alarms"] = "alarms"


class StatusRequest(Message):
    v: Literal[1] = 1
    op: Literal["status"] = "status"


class AckRequest(Message):
    """Replies with the alarm's latest event. Acknowledging twice changes nothing."""

    v: Literal[1] = 1
    op: Literal["ack"] = "ack"
    alarm_id: Id
    by: Id


Request = EventsRequest | AlarmsRequest | StatusRequest | AckRequest
REQUEST: TypeAdapter[Request] = TypeAdapter(Annotated[Request, Field(discriminator="op")])


class SensorStatus(Message):
    """`pulses` counts since the station started: processed, rejected, missed, duplicate, backward,
    malformed and overflowed. `state` is warming_up, watching, relearning, fault or silent."""

    sensor: str
    state: str
    run: str | None
    next_pulse: int
    quiet_s: float
    waiting: int
    alarm_id: str | None
    pulses: dict[str, int]


class SinkStatus(Message):
    name: str
    delivered: int
    error: str | None


class Status(Message):
    """`refused` counts the messages turned away, by the code that they were answered with."""

    uptime_s: float
    durable: bool
    refused: dict[str, int]
    sensors: list[SensorStatus]
    sinks: list[SinkStatus]


class Reply(Message):
    """`seq` is the latest event's. Every event of an open alarm is numbered above `open_since`,
    and every event since the station started above `started_at`."""

    v: Literal[1] = 1
    station: str
    journal: str
    seq: int
    open_since: int
    started_at: int
    events: list[EventDict] = Field(default_factory=list)
    status: Status | None = None
    error: Refusal | None = None
