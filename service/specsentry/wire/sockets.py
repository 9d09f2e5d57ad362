"""Endpoints, keys and the socket options that ZeroMQ's defaults get wrong for this job."""

import ipaddress
import os
import re
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.auth import load_certificate

from specsentry.errors import SettingsError

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]
KeyPath = str | os.PathLike[str] | None

DEFAULT_INGEST = "tcp://127.0.0.1:5801"
DEFAULT_ALARMS = "tcp://127.0.0.1:5802"
DEFAULT_QUERY = "tcp://127.0.0.1:5803"

_TCP = re.compile(r"tcp://(\[[0-9a-fA-F:.]+\]|[\w.*-]+):([0-9]{1,5})")


def check_endpoint(endpoint: str) -> str:
    match = _TCP.fullmatch(endpoint)
    if not (match and 0 < int(match[2]) < 65536) and not re.fullmatch("ipc://.+", endpoint):
        raise ValueError(f"{endpoint!r} is not an endpoint; write it as tcp://127.0.0.1:5801")
    return endpoint


def is_local(endpoint: str) -> bool:
    match = _TCP.fullmatch(endpoint)
    if match is None:
        return endpoint.startswith("ipc://")
    try:
        return ipaddress.ip_address(match[1].strip("[]")).is_loopback
    except ValueError:
        return match[1] == "localhost"


def reachable(endpoint: str) -> str:
    """Where a client on the same machine finds a socket that is bound to `endpoint`."""
    return re.sub(r"^tcp://(\*|0\.0\.0\.0|\[::\]):", "tcp://127.0.0.1:", endpoint)


def read_key(path: str | os.PathLike[str], secret: bool = False) -> tuple[bytes, bytes | None]:
    """The public key, and the secret one if the file has it, in Z85."""
    try:
        public, private = load_certificate(Path(path))
    except (OSError, ValueError, IndexError):
        public, private = b"", None
    keys = [public, private or b""] if secret else [public]
    if not all(re.fullmatch(rb"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}", key) for key in keys):
        kind = ".key_secret" if secret else ".key"
        raise SettingsError(
            f"{path}: no key can be read there; give a {kind} file from `specsentry keygen`"
        )
    return public, private


@dataclass(frozen=True)
class ClientKeys:
    public: bytes
    secret: bytes
    station: bytes

    @classmethod
    def load(cls, key: KeyPath, station_key: KeyPath) -> "ClientKeys | None":
        if key is None and station_key is None:
            return None
        if key is None or station_key is None:
            raise SettingsError("give both your own secret key and the station's public key")
        public, secret = read_key(key, secret=True)
        return cls(public, secret or b"", read_key(station_key)[0])


def new_socket(context: Context, kind: int, endpoint: str) -> Socket:
    socket = context.socket(kind)
    socket.linger = 0  # the default would wait forever at exit for a peer that has gone
    socket.ipv6 = "[" in endpoint
    # A pulled cable sends no reset, so a dead connection has to be noticed.
    socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 10
    socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 3, 3
    return socket


def connect(
    context: Context,
    kind: int,
    endpoint: str,
    keys: ClientKeys | None,
    only_when_connected: bool = False,
) -> Socket:
    try:
        check_endpoint(endpoint)
    except ValueError as error:
        raise SettingsError(str(error)) from None
    socket = new_socket(context, kind, endpoint)
    socket.immediate = only_when_connected
    if keys:
        socket.curve_publickey, socket.curve_secretkey = keys.public, keys.secret
        socket.curve_serverkey = keys.station
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        socket.close()
        raise SettingsError(f"cannot connect to {endpoint}: {error.strerror}; check it") from None
    return socket


def no_answer(endpoint: str, seconds: float) -> str:
    return (
        f"no answer from {endpoint} for {seconds:.0f} s; check that the station runs there, and "
        "that your key is one that it allows"
    )
