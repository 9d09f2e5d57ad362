import getpass
from typing import Annotated

import typer

from specsentry.cli import options
from specsentry.cli.output import print_event
from specsentry.errors import SettingsError, first_problem


def ack(
    alarm_id: Annotated[str, typer.Argument(help="As `status` and `watch` show it.")],
    by: Annotated[
        str | None, typer.Option(help="Who acknowledges; your login name if absent.")
    ] = None,
    config: options.ConfigFile = None,
    as_json: options.AsJson = False,
    query: options.QueryEndpoint = None,
    key: options.Key = None,
    station_key: options.StationKey = None,
) -> None:
    """Acknowledge an alarm, open or cleared."""
    from pydantic import ValidationError

    from specsentry.wire.queries import AckRequest

    try:
        request = AckRequest(alarm_id=alarm_id, by=by or getpass.getuser())
    except ValidationError as error:
        raise SettingsError(first_problem(error)) from None
    except (KeyError, OSError):
        raise SettingsError("this account has no login name; give --by") from None
    with options.station_address(config, query, key, station_key).client() as client:
        print_event(client.ask(request).events[0], as_json)
