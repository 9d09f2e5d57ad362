from fnmatch import fnmatchcase
from typing import Annotated, get_args

import typer

from specsentry.cli import options
from specsentry.cli.output import print_event
from specsentry.errors import SettingsError


def history(
    config: options.ConfigFile = None,
    since: options.Since = None,
    sensor: Annotated[str, typer.Option(help="Only this id or glob.")] = "*",
    event_type: Annotated[
        str, typer.Option("--type", help="Only this type or glob, as 'alarm.*'.")
    ] = "*",
    as_json: options.AsJson = False,
    query: options.QueryEndpoint = None,
    key: options.Key = None,
    station_key: options.StationKey = None,
) -> None:
    """Print a running station's journal, and exit."""
    from specsentry.events.models import AlarmType, CoverageType

    types = [*get_args(AlarmType), *get_args(CoverageType), "station.fault"]
    if not any(fnmatchcase(known, event_type) for known in types):
        raise SettingsError(
            f"--type {event_type!r} matches no event; choose from {', '.join(types)}"
        )
    with options.station_address(config, query, key, station_key).client() as client:
        for event in client.events(since or 0):
            name = event["sensor"] or ""
            if (name == sensor or fnmatchcase(name, sensor)) and fnmatchcase(
                event["type"], event_type
            ):
                print_event(event, as_json)
