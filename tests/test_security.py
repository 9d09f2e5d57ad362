import json
from contextlib import suppress

import pytest
import zmq

from harness import SENSORS, Site, until
from scenes import road
from specsentry.station.security import CONSUMERS, DRIVERS, Gate
from specsentry.station.settings import Curve
from specsentry.wire.sockets import ClientKeys, is_local

CURVE = """
[station.curve]
key = "keys/station.key_secret"
consumers = ["keys/desk.key"]
drivers = { "keys/truck.key" = ["truck-1", "truck-2*"] }
"""


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("keyed")) as site:
        for name in ("station", "truck", "desk", "stranger"):
            site.cli("keygen", f"keys/{name}")
        site.configure(CURVE + SENSORS)
        site.keys = keys_of(site, "desk")
        yield site.start()


def keys_of(site, name):
    return ClientKeys.load(
        site.folder / f"keys/{name}.key_secret", site.folder / "keys/station.key"
    )


def options_of(site, name):
    if name is None:
        return {}
    keys = keys_of(site, name)
    return {
        "curve_publickey": keys.public,
        "curve_secretkey": keys.secret,
        "curve_serverkey": keys.station,
    }


def knock(site, kind, endpoint, name):
    connection = site.connect(kind, endpoint, **options_of(site, name))
    if kind == zmq.SUB:
        connection.subscribe(b"")
    else:
        with suppress(zmq.Again):  # it has been turned away already
            connection.send(b"{}", zmq.DONTWAIT)
    return connection


def test_keygen_keeps_the_secret_private_and_overwrites_nothing(keyed):
    assert (keyed.folder / "keys/desk.key_secret").stat().st_mode & 0o077 == 0
    assert "exists already" in keyed.cli("keygen", "keys/desk", code=2).stderr


def test_each_socket_admits_only_its_own_keys(keyed):
    sockets = {"ingest": zmq.DEALER, "alarms": zmq.SUB, "query": zmq.DEALER}
    tries = {
        (socket, name): knock(keyed, kind, getattr(keyed, socket), name)
        for socket, kind in sockets.items()
        for name in (None, "stranger", "truck", "desk")
    }
    for _ in range(3):  # heartbeats, which give the others two seconds
        tries["alarms", "desk"].recv_multipart()
    assert tries["alarms", "desk"].poll(5000)
    answered = {who for who, connection in tries.items() if connection.poll(0)}
    assert answered == {("ingest", "truck"), ("alarms", "desk"), ("query", "desk")}
    assert "a key was refused" in keyed.output("station.err")


def test_a_drivers_key_is_good_only_for_its_own_sensors(keyed, rng):
    options = options_of(keyed, "truck")
    keyed.client("truck-22", **options).send(road(rng, 3)).wait()
    assert keyed.client("truck-3", **options).send(road(rng, 3)).error()["code"] == "forbidden"
    assert keyed.sensor("truck-3") is None


def test_the_commands_take_keys(keyed, rng):
    station = ("--station-key", "keys/station.key")
    keyed.cli(*keyed.replay(keyed.save(road(rng, 500)), "--key", "keys/truck.key_secret", *station))
    sockets = ("--alarms", keyed.alarms, "--query", keyed.query, "--since", 0)
    keyed.spawn("watch", "watch", *sockets, "--key", "keys/desk.key_secret", *station)
    until(lambda: "sensor.ready" in keyed.output("watch.out"))
    assert (
        json.loads(keyed.cli("status", "--config", keyed.config, "--json").stdout)["station"]
        == "north"
    )
    assert "your key" in keyed.cli("status", "--query", keyed.query, code=1).stderr
    assert ".key_secret" in keyed.cli("status", "--key", "keys/desk.key", *station, code=2).stderr


@pytest.mark.parametrize(
    ("kind", "domain"), [(zmq.ROUTER, DRIVERS), (zmq.ROUTER, CONSUMERS), (zmq.PUB, CONSUMERS)]
)
def test_nobody_gets_in_once_the_authenticator_has_stopped(keyed, site, kind, domain):
    keys = keyed.folder / "keys"
    curve = Curve(
        key=keys / "station.key_secret",
        consumers=[keys / "truck.key"],
        drivers={keys / "truck.key": ["*"]},
    )
    context = zmq.Context()
    gate = Gate(context, curve)
    server = gate.bind(kind, site.query, domain, 1000, (10, 10))

    def gets_in(name, tries):
        client = knock(keyed, zmq.SUB if kind == zmq.PUB else zmq.DEALER, site.query, name)
        with client:
            for _ in range(tries):
                if kind == zmq.PUB:
                    server.send(b"event")
                if (client if kind == zmq.PUB else server).poll(50):
                    return kind == zmq.PUB or bool(server.recv_multipart())
        return False

    try:
        assert gets_in("truck", 200)
        gate.close()
        assert not any(gets_in(name, 10) for name in (None, "stranger"))
    finally:
        gate.close()
        context.destroy(linger=0)


@pytest.mark.parametrize("key", ["ingest", "alarms", "query"])
def test_an_open_address_needs_keys_or_a_word(site, key):
    site.config.write_text(f'[station]\n{key} = "tcp://0.0.0.0:5999"\n{SENSORS}')
    message = site.cli("serve", site.config, code=2).stderr
    assert all(word in message for word in (f"station.{key}", "keygen", "insecure = true"))


def test_only_loopback_counts_as_local():
    assert all(
        map(is_local, ("tcp://127.0.0.2:1", "tcp://[::1]:1", "tcp://localhost:1", "ipc://a"))
    )
    assert not any(
        map(is_local, ("tcp://*:1", "tcp://[::]:1", "tcp://eth0:1", "tcp://127.0.0.1.example:1"))
    )
