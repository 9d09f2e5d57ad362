from fnmatch import fnmatchcase
from typing import Annotated

import typer

from specsentry.cli import options
from specsentry.cli.output import print_event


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
    with options.station_address(config, query, key, station_key).client() as client:
        for event in client.events(since or 0):
            name = event["sensor"] or ""
            if (name == sensor or fnmatchcase(name, sensor)) and fnmatchcase(
                event["type"], event_type
            ):
                print_event(event, as_json)
