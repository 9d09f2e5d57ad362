"""Events to an MQTT broker at QoS 1, with a last will."""

import hashlib
import threading
from contextlib import suppress
from urllib.parse import quote, unquote, urlsplit

from paho.mqtt.client import Client, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from specsentry.errors import SettingsError
from specsentry.sinks.transport import TIMEOUT_S, Parcel, read_secret, tls_context
from specsentry.station.settings import SinkSettings

_KEEPALIVE_S = 10


class Mqtt:
    """Each connection has a new client. The journal is the only queue, so paho keeps none."""

    def __init__(self, settings: SinkSettings, station: str, name: str) -> None:
        self._url = url = urlsplit(settings.url)
        self._tls = tls_context(settings.ca_file) if url.scheme == "mqtts" else None
        self._password = None
        if settings.secret_file:
            self._password = read_secret(settings.secret_file).decode(errors="replace")
        prefix = url.path.strip("/") or "specsentry"
        if "+" in prefix or "#" in settings.url:
            raise SettingsError(
                f"{settings.url}: a topic to publish on may hold no + or #; remove it"
            )
        self._root = f"{prefix}/{_level(station)}"
        self._id = "specsentry" + hashlib.sha256(f"{self._root}\n{name}".encode()).hexdigest()[:12]
        self._client: Client | None = None

    def open(self) -> None:
        if self._client and self._client.is_connected():
            return
        self._drop()
        client = Client(CallbackAPIVersion.VERSION2, self._id, reconnect_on_failure=False)
        if self._url.username:
            client.username_pw_set(unquote(self._url.username), self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        client.will_set(f"{self._root}/status", "offline", qos=1, retain=True)
        answered, reasons = threading.Event(), list[ReasonCode]()

        def on_connect(
            client: Client, data: object, flags: object, reason: ReasonCode, properties: object
        ) -> None:
            reasons.append(reason)
            answered.set()

        client.on_connect = on_connect
        client.connect(
            self._url.hostname or "", self._url.port or (8883 if self._tls else 1883), _KEEPALIVE_S
        )
        self._client = client
        client.loop_start()
        if not answered.wait(TIMEOUT_S) or reasons[0].is_failure:
            self._drop()
            raise OSError(
                f"the broker refused the connection: {reasons[0] if reasons else 'no answer'}"
            )
        self._confirm(client.publish(f"{self._root}/status", "online", qos=1, retain=True))

    def deliver(self, parcel: Parcel) -> None:
        self.open()
        assert self._client is not None
        topic = f"{self._root}/{parcel.type}" + (
            f"/{_level(parcel.sensor)}" if parcel.sensor else ""
        )
        self._confirm(self._client.publish(topic, parcel.body, qos=1))

    def close(self) -> None:
        """A clean disconnect sends no will, so the status is set by hand."""
        if self._client and self._client.is_connected():
            with suppress(OSError):
                self._confirm(
                    self._client.publish(f"{self._root}/status", "offline", qos=1, retain=True)
                )
        self._drop()

    def _confirm(self, message: MQTTMessageInfo) -> None:
        with suppress(RuntimeError, ValueError):  # paho's words for a lost connection
            for _ in range(int(TIMEOUT_S / 0.25)):
                message.wait_for_publish(0.25)
                if message.is_published():
                    return
                if not (self._client and self._client.is_connected()):
                    break
        self._drop()
        raise OSError("the broker did not confirm the message")

    def _drop(self) -> None:
        if self._client:
            self._client.disconnect()
            self._client.loop_stop()
            self._client = None


def _level(text: str) -> str:
    """One level of a topic: /, + and # in an id stay text."""
    return quote(text, safe="")
