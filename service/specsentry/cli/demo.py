import typer

from specsentry.cli.output import print_event, print_table
from specsentry.events.notices import notice
from specsentry.events.wording import findings_text


def demo() -> None:
    """Run a station, two simulated vehicles and a watcher, and compare alarms with the truth."""
    notice(
        "Starting a station on loopback. The first run compiles the kernels, which takes a minute."
    )

    from specsentry.cli.demo_scene import ROUTES, compare, run_demo

    notice("Spectra and library are simulated; the drive runs at ten times real speed.")
    events = []
    for event in run_demo():
        events.append(event)
        print_event(event, as_json=False)
    rows = [row for sensor, route in ROUTES.items() for row in compare(sensor, route, events)]
    print()
    print_table(
        ("sensor", "surface", "pulses", "really there", "alarm", ""),
        [
            (
                row.sensor, row.surface, row.pulses, row.truth,
                findings_text(row.alarm, []) if row.alarm else "none",
                "right" if row.is_right else "WRONG",
            )
            for row in rows
        ],
    )  # fmt: skip
    if not all(row.is_right for row in rows):
        raise typer.Exit(1)
