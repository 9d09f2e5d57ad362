"""The pipeline and the identifier, for arrays in memory."""

from typing import Any

from pydantic import ValidationError

from specsentry.errors import InputError, SettingsError
from specsentry.formats.recording import as_recording
from specsentry.sensors.scanning import Scan
from specsentry.sensors.settings import SensorSettings
from specsentry.sensors.setup import SensorSetup
from specsentry.sensors.single import identify_each
from specsentry.spectra.library import Library
from specsentry.spectra.spectra import Spectra
from specsentry.station.config import problems


def scan_spectra(spectra: Spectra, library: Library, **settings: Any) -> list[dict[str, Any]]:
    """Run a recording through the pipeline. Returns its events, as `scan --json` prints them.

    `settings` are a sensor's config keys.
    """
    setup = _setup(spectra, library, settings)
    scan = Scan(setup, "sensor")
    recording = as_recording([spectra], _raise, setup.settings.rate_hz)
    events = [event for step in scan.steps(recording) for event in step.events] + scan.finish()
    if shortfall := scan.shortfall():
        raise InputError(f"{spectra.source}: {shortfall}")
    return [event.model_dump(mode="json") for event in events]


def identify_spectra(spectra: Spectra, library: Library, **settings: Any) -> list[dict[str, Any]]:
    """Name what is in each spectrum. Returns a line for each, as `identify --json` prints them.

    `settings` are a sensor's config keys.
    """
    lines = []
    for result in identify_each(_setup(spectra, library, settings), spectra):
        if isinstance(result, InputError):
            raise result
        lines.append(result.model_dump(mode="json"))
    return lines


def _setup(spectra: Spectra, library: Library, settings: dict[str, Any]) -> SensorSetup:
    if not isinstance(spectra, Spectra):
        raise InputError("spectra must be specsentry.Spectra(axis, values)")
    if not isinstance(library, Library):
        raise SettingsError("library must come from specsentry.load_library")
    try:
        checked = SensorSettings.model_validate({"kind": "raman", **settings, "library": "given"})
    except ValidationError as error:
        raise SettingsError("; ".join(problems(error))) from None
    return SensorSetup(checked, library)


def _raise(error: InputError) -> None:
    raise error
