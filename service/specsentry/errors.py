"""Errors that are the user's to mend. Each message names the source, the cause and the remedy."""

from pydantic import ValidationError


class SpecsentryError(Exception):
    """Base of every error that specsentry raises on purpose."""


class InputError(SpecsentryError):
    """A file, spectrum or message cannot be used."""


class SettingsError(SpecsentryError):
    """A config file or an option is wrong."""


class StationError(SpecsentryError):
    """A station cannot be reached, or refused what was asked of it."""


def first_problem(error: ValidationError) -> str:
    """One line on the first thing wrong with a message, without echoing its content."""
    problem = error.errors()[0]
    field = ".".join(str(part) for part in problem["loc"])
    cause = problem["msg"].removeprefix("Value error, ")
    return f"{field}: {cause}" if field else cause
