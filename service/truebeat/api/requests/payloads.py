"""What requests may hold. These models decide what is valid, and are what OpenAPI shows."""

from datetime import datetime
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    PlainValidator,
    Tag,
    WithJsonSchema,
    model_validator,
)

from truebeat.core.policy import Repair
from truebeat.core.riders import PROFILE_LIMITS
from truebeat.core.samples import CHANNELS
from truebeat.core.sports import Sport
from truebeat.events import NamedSensors
from truebeat.runtime.settings import MAX_TIME

ID_CHARACTER, LONGEST_ID = "[A-Za-z0-9_.:-]", 128
ID_PATTERN = f"{ID_CHARACTER}{{1,{LONGEST_ID}}}"
LONGEST_TOKEN_LIFE = 3600  # s; a token cannot be revoked, except with the key that made it


def parse_time(value: object) -> float:
    if isinstance(value, str):
        try:
            moment = datetime.fromisoformat(value.upper())
        except ValueError:
            raise ValueError("expected Unix seconds as a number, or an ISO 8601 time") from None
        if moment.tzinfo is None:
            raise ValueError("expected an ISO 8601 time with an offset, such as Z or +02:00")
        value = moment.timestamp()
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("expected Unix seconds, or an ISO 8601 time with an offset")
    if not -MAX_TIME < value < MAX_TIME:
        raise ValueError(f"expected a time within {MAX_TIME:.0e} seconds of 1970, not milliseconds")
    return float(value)


def check_lengths(columns: Any) -> None:
    for name in CHANNELS:
        column = getattr(columns, name)
        if column is not None and len(column) != len(columns.t):
            raise ValueError(
                f"expected {name} to have as many values as t ({len(columns.t)}), got {len(column)}"
            )


_TIME_SCHEMA = {
    "description": "Unix seconds, or ISO 8601 with an offset.",
    "anyOf": [
        {"type": "number", "exclusiveMinimum": -MAX_TIME, "exclusiveMaximum": MAX_TIME},
        {"type": "string", "format": "date-time"},
    ],
}
Id = Annotated[str, Field(pattern=f"^{ID_PATTERN}$")]
Time = Annotated[float, PlainValidator(parse_time), WithJsonSchema(_TIME_SCHEMA)]
Reading = Annotated[float, Field(strict=True)] | None
Column = Annotated[list[Reading], Field(fail_fast=True)] | None


class Sample(BaseModel):
    """One moment. An absent or null reading is missing; an impossible one is judged."""

    t: Time
    heart_rate: Reading = Field(None, description="bpm; 0, 255 and a negative value mean missing.")
    power: Reading = Field(None, description="W; 0 is a real value, and 65535 means missing.")
    cadence: Reading = Field(None, description="rpm, or strides a minute; 255 means missing.")
    speed: Reading = Field(None, description="m/s.")
    altitude: Reading = Field(None, description="m.")
    grade: Reading = Field(None, description="%; derived when it is absent.")
    temperature: Reading = Field(None, description="Degrees Celsius.")


class SampleColumns(BaseModel):
    """The fields of `Sample` as arrays of equal length."""

    t: Annotated[list[Time], Field(fail_fast=True)]
    heart_rate: Column = None
    power: Column = None
    cadence: Column = None
    speed: Column = None
    altitude: Column = None
    grade: Column = None
    temperature: Column = None

    @model_validator(mode="after")
    def _equal_lengths(self) -> Self:
        check_lengths(self)
        return self


class RideSamples(BaseModel):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"samples": [{"t": 1734652800, "heart_rate": 148, "power": 240}]}]
        }
    )

    samples: Annotated[
        Annotated[list[Sample], Field(fail_fast=True), Tag("<list>")]
        | Annotated[SampleColumns, Tag("<dict>")],
        Discriminator(
            lambda value: f"<{type(value).__name__}>",
            custom_error_type="samples_type",
            custom_error_message="expected a list of samples, or one object of equal-length arrays",
        ),
    ]
    sport: Sport | None = Field(
        None, description="`cycling` unless given. A ride keeps the sport that it began with."
    )
    sensors: NamedSensors | None = None


class NamedRideSamples(RideSamples):
    model_config = ConfigDict(json_schema_extra=None)

    rider_id: Id
    ride_id: Id


class ManyRides(BaseModel):
    rides: Annotated[list[NamedRideSamples], Field(fail_fast=True)]


class FinishOptions(BaseModel):
    learn: bool = Field(True, strict=True, description="False leaves the rider untouched.")


def _within_limits(name: str, unit: str) -> Any:
    return Field(None, ge=PROFILE_LIMITS[name][0], le=PROFILE_LIMITS[name][1], description=unit)


class RepairChanges(BaseModel):
    """When each sensor's readings are rewritten. Null is `auto`."""

    # Elsewhere a misspelt field only gets a warning. Here it would leave readings to be rewritten.
    model_config = ConfigDict(extra="forbid")

    heart_rate: Repair | None = None
    power: Repair | None = None


class ProfileChanges(BaseModel):
    """A field that is absent keeps its value, and one that is null loses it."""

    mass: Reading = _within_limits("mass", "kg.")
    ftp: Reading = _within_limits("ftp", "W.")
    max_heart_rate: Reading = _within_limits("max_heart_rate", "bpm.")
    resting_heart_rate: Reading = _within_limits("resting_heart_rate", "bpm.")
    repair: RepairChanges | None = None
    sensitivity: Reading = Field(None, ge=0, le=1, description="Overrides the deployment's.")


class TokenOptions(BaseModel):
    ttl: int = Field(900, strict=True, ge=1, le=LONGEST_TOKEN_LIFE, description="Seconds.")
    corrections: bool = Field(False, strict=True, description="It may also accept and reject.")
