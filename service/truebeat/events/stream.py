"""The events on a socket or a webhook."""

from typing import Annotated, Literal, TypeAlias

from pydantic import BaseModel, Field

from truebeat.events.report import Episode, Report, Seconds

StatusName: TypeAlias = Literal["ok", "missing", "anomalous"]
Cursor = Annotated[str, Field(description="An opaque cursor; pass it as `after` to resume.")]


class _Event(BaseModel):
    id: Cursor
    rider_id: str
    ride_id: str


class SampleEvent(_Event):
    """One judged second. An unknown value is null."""

    type: Literal["sample"] = "sample"
    t: Seconds
    heart_rate: float | None = Field(description="The reading, in bpm.")
    heart_rate_clean: float | None = Field(description="The reading if `ok`, else imputed.")
    heart_rate_status: StatusName
    heart_rate_expected: float | None = Field(description="From effort and earlier rides alone.")
    heart_rate_expected_no_power: float | None = Field(description="The same, without power.")
    heart_rate_sd: float | None = Field(description="The uncertainty of the clean value.")
    power: float | None = Field(description="The reading, in W.")
    power_clean: float | None = Field(description="The reading if `ok`, else imputed.")
    power_status: StatusName
    power_sd: float | None = Field(None, description="The uncertainty of `power_clean`.")


class AnomalyEvent(Episode, _Event):
    """An episode opened, closed, or was taken back. With `updates=true`, also one that changed."""

    type: Literal["anomaly"] = "anomaly"


class ReportEvent(Report, _Event):
    """A ride finished."""

    type: Literal["report"] = "report"


class GapEvent(BaseModel):
    """The cursor could not be honoured, so events before this one may have been missed."""

    id: Cursor
    type: Literal["gap"] = "gap"
    rider_id: str | None = Field(description="Null on the socket of all riders, and in a webhook.")
    ride_id: None = None


Event: TypeAlias = Annotated[
    SampleEvent | AnomalyEvent | ReportEvent | GapEvent, Field(discriminator="type")
]
