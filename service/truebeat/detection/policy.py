"""A rider's repair policy, applied to what the model has decided."""

from dataclasses import replace

import numpy as np

from truebeat.compiled import Mask, Records, record
from truebeat.core.anomalies import Anomaly, Decider, Detail, Sensor
from truebeat.core.policy import Policy, Repair
from truebeat.detection.corrections import flag_pulse
from truebeat.detection.decisions import NOTED, REPAIRED
from truebeat.detection.observations import Batch
from truebeat.detection.repair import Flags
from truebeat.heart.predictor import WITH_POWER, WITHOUT_POWER

_REPAIRS = tuple(Repair)

POLICY = record(
    sensitivity="f8",  # NaN for the deployment's
    heart_rate="u1",  # its place among `_REPAIRS`
    power="u1",
)


def packed(policy: Policy) -> Records:
    sensitivity = np.nan if policy.sensitivity is None else policy.sensitivity
    out = np.zeros(1, POLICY)
    out["sensitivity"] = sensitivity
    for sensor in Sensor:
        out[sensor.value] = _REPAIRS.index(policy.of(sensor))
    return out


def unpacked(policies: Records, ride: int = 0) -> Policy:
    sensitivity, heart_rate, power = policies[ride].item()
    return Policy(
        _REPAIRS[heart_rate], _REPAIRS[power], None if np.isnan(sensitivity) else sensitivity
    )


def all_auto(policies: Records) -> bool:
    return not any(np.count_nonzero(policies[sensor.value]) for sensor in Sensor)


def has(policies: Records, sensor: Sensor, repair: Repair) -> Mask:
    chosen: Mask = policies[sensor.value] == _REPAIRS.index(repair)
    return chosen


def repair_notes(policies: Records, batch: Batch, flags: Flags, traces: Records) -> None:
    """The policy `always`, live: a reading is repaired as soon as it does not fit."""
    rides = batch.observations["ride"]
    pulse, meter = (has(policies, sensor, Repair.ALWAYS)[rides] for sensor in Sensor)
    flags.scale["decision"][meter & (flags.scale["decision"] == NOTED)] = REPAIRED
    flag_pulse(flags, batch.observations, rows := pulse & flags.pulse["noted"])
    # The repair filter follows a pulse that is only noted, so the effort alone must say the truth.
    seen = batch.observations[rows]
    slots = np.where(seen["has_power"], WITH_POWER, WITHOUT_POWER)
    traces["estimate"][rows] = seen["expected"]
    traces["variance"][rows] = batch.priors["spread"][seen["ride"], slots] ** 2
    traces["innovation"][rows] = traces["precision"][rows] = 0


def told_under(policy: Policy, episode: Anomaly) -> Anomaly:
    """Under `never`, a repair is told as a note."""
    rewrites = episode.repaired and episode.detail is not Detail.SILENT
    if rewrites and policy.of(episode.sensor) is Repair.NEVER:
        return replace(episode, repaired=False, decided_by=Decider.POLICY)
    return episode
