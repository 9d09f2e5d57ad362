"""One sensor's settings, as they stand in a config file."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictInt,
    ValidationInfo,
    model_validator,
)

from specsentry.spectra.spectra import DEFAULT_RATE_HZ
from specsentry.spectra.synthetic import BUILTIN_RAMAN


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return path if str(path) == BUILTIN_RAMAN else folder / path.expanduser()


def _path_or_table(value: object) -> object:
    paths = value.values() if isinstance(value, dict) else [value]
    if not paths or not all(
        isinstance(path, Path) or (isinstance(path, str) and path) for path in paths
    ):
        raise ValueError('give a file, a folder, or a table of name = "path"')
    return value


ConfigPath = Annotated[Path, AfterValidator(_beside_config)]
Positive = Annotated[float, Field(gt=0, strict=True)]


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Vote(Settings):
    """An alarm needs `count` crossings in a `block` of pulses; blocks start every `step`."""

    block: StrictInt = Field(100, ge=1, le=5000)
    count: StrictInt = Field(10, ge=1)
    step: StrictInt = Field(50, ge=1)

    @model_validator(mode="before")
    @classmethod
    def _scale_with_block(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(block := given.get("block"), int):
            return {"count": max(block // 10, min(block, 3), 1), "step": max(block // 2, 1)} | given
        return given

    @model_validator(mode="after")
    def _fit_in_block(self) -> Self:
        if max(self.count, self.step) > self.block:
            raise ValueError(f"count and step may not exceed the block of {self.block} pulses")
        return self


class SensorSettings(Settings):
    kind: Literal["raman"]
    library: Annotated[ConfigPath | dict[str, ConfigPath], BeforeValidator(_path_or_table)]
    window: tuple[float, float] | None = None
    fwhm: Positive | None = None
    warmup: StrictInt = Field(500, ge=20, le=20_000)
    rate_hz: Positive = DEFAULT_RATE_HZ
    false_alarms_per_hour: Positive = 0.074
    vote: Vote = Vote()
    benign: tuple[str, ...] = ()
    dark: ConfigPath | None = None
    reference: ConfigPath | None = None
    detector: Literal["full", "ar"] = "full"
    silent_after_s: Positive | None = None
    criterion: Literal["eef", "mdl"] = "mdl"

    @property
    def silence_s(self) -> float:
        return self.silent_after_s or max(5.0, 5 / self.rate_hz)

    @model_validator(mode="after")
    def _window_rises(self) -> Self:
        if self.window and self.window[0] >= self.window[1]:
            raise ValueError("window must be [low, high], with low below high")
        return self
