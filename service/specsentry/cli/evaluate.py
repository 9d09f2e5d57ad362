import csv
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from specsentry.cli import options
from specsentry.cli.output import print_json, print_table, progress_bar
from specsentry.errors import SettingsError
from specsentry.events.notices import Failures, notice

if TYPE_CHECKING:
    from specsentry.evaluate.false_alarms import FalseAlarms
    from specsentry.evaluate.limits import Limit

_HEADING = (
    "chemical",
    "crossing_db",
    "named_db",
    "nearest",
    "correlation",
    "mistaken_for",
    "grouped_with",
)


def evaluate(
    inputs: options.Inputs,
    config: options.ConfigFile = None,
    library: options.LibraryPath = None,
    kind: options.Kind = None,
    sensor: options.SensorId = None,
    as_json: options.AsJson = False,
    table: Annotated[Path | None, typer.Option(help="Write the limits as CSV here.")] = None,
    plot: Annotated[Path, typer.Option(help="The plot's file: .png, .svg or .pdf.")] = Path(
        "evaluation.png"
    ),
    hours: Annotated[float, typer.Option(min=0, help="Length of the simulated clean drive.")] = 1.0,
    seed: Annotated[int, typer.Option(min=0, help="Seed of the simulation.")] = 0,
) -> None:
    """From a clean recording: detection limits, false alarms, and entries that get confused."""
    from specsentry.evaluate.plot import plot_limits
    from specsentry.evaluate.site import Site
    from specsentry.formats.files import list_files, read_each
    from specsentry.formats.recording import as_recording

    _, setup = options.sensor_setup(config, library, kind, sensor)
    failures = Failures()
    files = list_files(inputs, failures)
    if plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise SettingsError(f"{plot}: --plot must end in .png, .svg or .pdf")
    for output in filter(None, (table, plot)):
        options.refuse_to_overwrite(output, [*files, config, library])
        if not output.parent.is_dir():
            raise SettingsError(f"{output}: there is no such folder; create it first")
    site = Site(setup, as_recording(read_each(files, failures), failures))
    rates = {"recording": site.recorded_false_alarms()}
    for alarm in rates["recording"].first_alarms:
        notice(f"counted as false, unless the recording is not clean: {alarm}")
    with progress_bar() as bar:
        bench, names = site.bench(), bar.track(site.chemicals, description="Patches")
        limits = [bench.limit(name, seed * 100_000 + place) for place, name in enumerate(names)]
        if hours:
            task = bar.add_task("Clean drive", total=hours * 3600 * setup.settings.rate_hz)
            rates["simulated drive"] = site.simulated_false_alarms(
                hours, seed, lambda n: bar.advance(task, n)
            )
    rates = {source: counts for source, counts in rates.items() if counts.pulses}

    lines = [_rate_text(source, counts) for source, counts in rates.items()]
    if as_json:
        _print_json(limits, rates)
    else:
        print(
            "Lowest SNR of simulated patches at which 9 in 10 hit pulses cross, and at which all "
            "are named:\n"
        )
        print_table(
            [title.replace("_db", " dB").replace("_", " ") for title in _HEADING],
            map(_cells, limits),
        )
        print(
            f"\nFalse alarms, against a budget of {setup.settings.false_alarms_per_hour:g} an "
            "hour:",
            *lines,
            sep="\n  ",
        )
    if site.layout.unseen:
        notice(f"no band in the window, so never found: {', '.join(site.layout.unseen)}")
    if table:
        with table.open("w", newline="", encoding="utf-8-sig") as file:
            csv.writer(file).writerows(
                [_HEADING, *([*map(_as_text, _cells(limit))] for limit in limits)]
            )
    plot_limits(limits, "\n".join(line.partition(";")[0] for line in lines), plot)
    notice(f"the plot is in {plot}")
    failures.exit_if_any()


def _cells(limit: "Limit") -> list[object]:
    return [
        limit.name + " (synthetic)" * limit.synthetic,
        *("never" if value is None else value for value in (limit.crossing_db, limit.named_db)),
        limit.nearest or "",
        "" if limit.correlation is None else limit.correlation,
        "; ".join(limit.mistaken_for),
        "; ".join(limit.grouped_with),
    ]


def _as_text(cell: object) -> object:
    """A spreadsheet would run a name that starts like a formula."""
    return (
        "'" + cell
        if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
        else cell
    )


def _rate_text(source: str, counts: "FalseAlarms") -> str:
    low, high = counts.interval()
    return (
        f"{source}, false alarms: {counts.alarms} in {counts.hours:.3g} h (95 %: {low:.2g} to "
        f"{high:.3g} an hour); "
        f"{100 * counts.crossings / counts.pulses:.1f} % of pulses crossed, {counts.changes} "
        "background changes"
    )


def _print_json(limits: list["Limit"], rates: dict[str, "FalseAlarms"]) -> None:
    for limit in limits:
        print_json({"type": "limit"} | asdict(limit))
    for source, counts in rates.items():
        figures = {"hours": counts.hours, "per_hour_95": counts.interval()}
        print_json(
            {"type": "false_alarms", "simulated": source != "recording"} | asdict(counts) | figures
        )
