"""The report of a ride, and its parts."""

from enum import StrEnum
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import BaseModel, Field, PlainSerializer, WithJsonSchema

from truebeat.core.anomalies import Action, Cause, Extent, Sensor, State, Verdict
from truebeat.core.sensors import LONGEST_SENSOR_ID, Kind, Sensors
from truebeat.core.sports import Sport

EXACT_INTEGERS = 2.0**53  # above this a float is no longer one particular integer


def whole(seconds: float) -> float:
    return int(seconds) if abs(seconds) < EXACT_INTEGERS and seconds == int(seconds) else seconds


Seconds = Annotated[
    float,
    PlainSerializer(whole, return_type=int | float),
    WithJsonSchema({"type": "number", "description": "Unix seconds."}),
]
SensorId = Annotated[str, Field(min_length=1, max_length=LONGEST_SENSOR_ID)]


class RideStatus(StrEnum):
    LIVE = "live"
    FINISHED = "finished"


class PowerMeter(BaseModel):
    id: SensorId | None = Field(None, description="Any text that stays the same for one device.")


class HeartRateSensor(PowerMeter):
    kind: Kind | None = None


class NamedSensors(BaseModel):
    """The devices that recorded a ride. A ride keeps the first value that each part is given."""

    heart_rate: HeartRateSensor | None = None
    power: PowerMeter | None = None

    @classmethod
    def of(cls, sensors: Sensors) -> Self:
        pulse = HeartRateSensor(id=sensors.heart_rate, kind=sensors.kind)
        return cls(
            heart_rate=pulse if pulse.id or pulse.kind else None,
            power=PowerMeter(id=sensors.power) if sensors.power else None,
        )


class Evidence(BaseModel):
    """What an episode rests on. The means are in bpm or W."""

    reading: float | None = Field(description="The mean reading; null for a silent sensor.")
    expected: float | None = Field(description="The mean that the other channels suggest.")
    signs: list[str] = Field(
        description="Codes for what else shows the fault, such as `step` or `held`. More may come."
    )


class Episode(BaseModel):
    """One anomaly, which is a repair or a note. It keeps its `anomaly_id` through its states."""

    anomaly_id: str = Field(description="Unique within the ride.")
    state: State
    sensor: Sensor
    extent: Extent
    cause: Cause
    start: Seconds
    end: Seconds | None = Field(description="The episode's last second; null while it is open.")
    confidence: float = Field(description="From 0 to 1.")
    calibrated: bool = Field(
        False, description="Whether `confidence` is a probability. If not, it is only a rank."
    )
    scale: float | None = Field(None, description="Reading over truth, for the cause `scale`.")
    offset: float | None = Field(
        None, description="The watts that a meter adds, when it is the zero that is wrong."
    )
    description: str = Field(description="The episode in plain words; the wording may change.")
    repaired: bool = Field(
        True, description="False for a note: the readings do not fit, but are not rewritten."
    )
    evidence: Evidence | None = Field(None, description="Null if an earlier release stored it.")
    detail: str | None = Field(
        None, description="A finer cause, such as `one_side`. More values may come."
    )
    decided_by: str | None = Field(
        None,
        description="`policy` or `correction`, if that overruled the model on `repaired`.",
    )


class Correction(Episode):
    """An episode that a person has corrected, as it stood before."""

    action: Action


class Finding(BaseModel):
    """The repairs, or else the notes, of one sensor with one cause and detail."""

    sensor: Sensor
    cause: Cause
    anomaly_ids: list[str] = Field(description="The one that changed most comes first.")
    change: float = Field(
        description="The beats or the work that their repair moved, as a share of the ride's."
    )
    description: str = Field(description="In plain words; the wording may change.")
    repaired: bool = Field(True, description="False for notes, whose `change` is 0.")
    detail: str | None = Field(None, description="As in its episodes.")


QualityStatus: TypeAlias = Literal["good", "repaired", "unreliable", "absent"]


class SensorQuality(BaseModel):
    status: QualityStatus = Field(
        description="`good`: no reading was flagged, and under 2% is missing. `unreliable`: 40% or "
        "more is faulty or missing. `absent`: the ride never had this sensor."
    )
    faulty_share: float = Field(description="Of the recorded time.")
    missing_share: float = Field(description="Of the recorded time, in gaps of over 10 s.")
    advice: str | None = Field(description="One sentence about the sensor; the wording may change.")
    noted_share: float = Field(
        0.0, description="Of the recorded time, under a note. It does not affect `status`."
    )


class Quality(BaseModel):
    heart_rate: SensorQuality
    power: SensorQuality

    @property
    def statuses(self) -> dict[Sensor, QualityStatus]:
        return {Sensor.HEART_RATE: self.heart_rate.status, Sensor.POWER: self.power.status}


class Figures(BaseModel):
    """One set of figures. Each is `null` when the ride has no values to take it from."""

    time_in_zones: list[float] = Field(
        description="Seconds in zones 1 to 5, which start at 50, 60, 70, 80 and 90% of the "
        "maximum heart rate."
    )
    training_load: float | None = Field(
        description="Edwards' load: the minutes in each zone times the zone's number, summed."
    )
    mean_heart_rate: float | None = Field(description="bpm, weighted by time.")
    normalised_power: float | None = Field(description="W; needs 30 seconds of power.")


class Summary(BaseModel):
    """What the ride amounts to, before and after cleaning."""

    duration: float = Field(description="Seconds recorded, without the pauses.")
    max_heart_rate: float = Field(description="bpm; the maximum that the zones are a share of.")
    max_heart_rate_source: Literal["profile", "default"]
    before: Figures = Field(description="From the readings as they came.")
    after: Figures = Field(description="From the clean values.")
    imputed_power_share: float | None = Field(
        None,
        description="The share of the work in `after` that rests on imputed watts, which miss "
        "sprints. Null without power, or if an earlier release stored the report.",
    )


class Report(BaseModel):
    """Where a ride stands: the live view while it is going, the final view once finished."""

    rider_id: str
    ride_id: str
    status: RideStatus
    samples: int = Field(description="How many distinct times were judged.")
    verdict: Verdict = Field(description="The sensor that is repaired for the ride as a whole.")
    anomalies: list[Episode]
    sport: Sport = Sport.CYCLING
    start: Seconds | None = None
    end: Seconds | None = None
    summary: Summary | None = Field(None, description="Totals before and after cleaning.")
    warnings: list[str] = Field([], description="What was ignored, or could not be judged.")
    quality: Quality | None = Field(None, description="How far each sensor can be trusted.")
    findings: list[Finding] = Field(
        [], description="The anomalies with repeats folded, those that changed most first."
    )
    sensors: NamedSensors = NamedSensors()
    noted: Sensor | None = Field(
        None, description="The sensor that a note covers for the ride as a whole."
    )
    model: str | None = Field(
        None,
        description="The id of the artifacts that judged the ride. Null if an earlier release did.",
    )
    corrections: list[Correction] = Field([], description="The episodes accepted or rejected.")


class RideName(BaseModel):
    rider_id: str
    ride_id: str


class ListedRide(RideName):
    """One entry of a list of rides."""

    sport: Sport
    status: RideStatus
    start: Seconds = Field(description="The `t` of the first sample that came.")
    updated: Seconds = Field(
        description="When the service last changed it. On a busy service, a live ride's may be up "
        "to 30 s behind."
    )
    verdict: Verdict | None = Field(description="Null while the ride is live.")
    anomalies: int = Field(description="The episodes that are repairs.")
    notes: int = Field(0, description="The episodes that are notes.")
    quality: dict[Sensor, QualityStatus] = Field({}, description="Empty while the ride is live.")
