"""An HTTP POST for each event, signed in the Standard Webhooks scheme."""

import base64
import binascii
import hmac
import http.client
import time
from urllib.parse import urlsplit, urlunsplit

from specsentry.errors import SettingsError
from specsentry.sinks.transport import TIMEOUT_S, Parcel, read_secret, tls_context
from specsentry.station.settings import SinkSettings


class Webhook:
    """It goes to the url itself: through no proxy, and following no redirect."""

    def __init__(self, settings: SinkSettings) -> None:
        assert settings.secret_file is not None
        self._url = urlsplit(settings.url)
        self._tls = tls_context(settings.ca_file) if self._url.scheme == "https" else None
        self._key = read_secret(settings.secret_file)
        if self._key.startswith(b"whsec_"):
            try:
                self._key = base64.b64decode(self._key.removeprefix(b"whsec_"), validate=True)
            except binascii.Error:
                raise SettingsError(
                    f"{settings.secret_file}: what follows whsec_ must be base64"
                ) from None

    def open(self) -> None:
        pass

    def deliver(self, parcel: Parcel) -> None:
        url, timestamp = self._url, str(int(time.time()))
        signature = hmac.digest(
            self._key, f"{parcel.id}.{timestamp}.".encode() + parcel.body, "sha256"
        )
        headers = {
            "content-type": parcel.content_type,
            "webhook-id": parcel.id,
            "webhook-timestamp": timestamp,
            "webhook-signature": "v1," + base64.b64encode(signature).decode(),
        }
        host, port = url.hostname or "", url.port or (443 if self._tls else 80)
        connection = (
            http.client.HTTPSConnection(host, port, timeout=TIMEOUT_S, context=self._tls)
            if self._tls
            else http.client.HTTPConnection(host, port, timeout=TIMEOUT_S)
        )
        try:
            connection.request(
                "POST", urlunsplit(("", "", url.path or "/", url.query, "")), parcel.body, headers
            )
            with connection.getresponse() as response:
                status = response.status
        except http.client.HTTPException as error:
            raise OSError(f"the answer was not HTTP ({type(error).__name__})") from None
        finally:
            connection.close()
        if not 200 <= status < 300:
            raise OSError(f"the receiver answered HTTP {status}")

    def close(self) -> None:
        pass
