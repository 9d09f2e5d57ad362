from specsentry.cli import options
from specsentry.cli.output import print_json
from specsentry.errors import InputError
from specsentry.events.notices import Failures
from specsentry.events.wording import chemical_text, findings_text, printable


def identify(
    inputs: options.Inputs,
    config: options.ConfigFile = None,
    library: options.LibraryPath = None,
    kind: options.Kind = None,
    sensor: options.SensorId = None,
    as_json: options.AsJson = False,
) -> None:
    """Name what is in each spectrum, with no warm-up and no vote."""
    from specsentry.formats.files import list_files, read_each
    from specsentry.sensors.single import identify_each

    _, setup = options.sensor_setup(config, library, kind, sensor)
    failures = Failures()
    for spectra in read_each(list_files(inputs, failures), failures):
        for result in identify_each(setup, spectra):
            if isinstance(result, InputError):
                failures(result)
                continue
            line = result.model_dump(mode="json")
            if as_json:
                print_json(line)
                continue
            which = f" [{result.index}]" if len(spectra) > 1 else ""
            benign = "".join(f"; benign: {chemical_text(chemical)}" for chemical in line["benign"])
            print(
                f"{printable(result.source)}{which}: {findings_text(line, line['nearest'])}{benign}"
            )
    failures.exit_if_any()
