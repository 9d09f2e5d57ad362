import signal
from contextlib import suppress
from typing import Annotated

import typer

from specsentry.cli import options
from specsentry.cli.output import print_event
from specsentry.errors import SettingsError
from specsentry.events.notices import notice


def watch(
    config: options.ConfigFile = None,
    since: options.Since = None,
    as_json: options.AsJson = False,
    alarms: Annotated[
        str | None, typer.Option(help="The alarms socket, in place of a config.")
    ] = None,
    query: options.QueryEndpoint = None,
    journal: Annotated[str | None, typer.Option(help="The journal that --since counts in.")] = None,
    key: options.Key = None,
    station_key: options.StationKey = None,
) -> None:
    """Print a station's events, each once and in order.

    Without --since, it starts at the oldest alarm that is still open, or else now.
    """
    if config is None and (alarms is None) != (query is None):
        raise SettingsError(
            "give both --alarms and --query: missed events are fetched from the second"
        )
    address = options.station_address(config, query, key, station_key, alarms)

    from specsentry.wire.subscriber import subscribe

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    notice(f"watching {address.alarms}; Ctrl-C stops")
    with suppress(KeyboardInterrupt):
        for event in subscribe(
            address.alarms,
            address.query,
            since=since,
            journal=journal,
            on_notice=lambda kind, message: notice(message),
            key=address.key,
            station_key=address.station_key,
        ):
            print_event(event, as_json)
