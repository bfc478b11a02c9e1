"""Following a ride's flags second by second, and deciding when to tell of an episode."""

import numpy as np

from truebeat.compiled import Record, Records, compiled, record
from truebeat.core.samples import Results, Status
from truebeat.detection.decisions import CERTAIN, REPAIRED, SOUND
from truebeat.detection.episodes.records import (
    CHANGE,
    CLOSED,
    EPISODE,
    FAR,
    IMPOSSIBLE,
    KINDS,
    NO_POWER,
    NO_PULSE,
    ODD_PULSE,
    OPENED,
    PEDALLING,
    POINT,
    POINT_QUIET,
    STEP,
    UPDATED,
    WRONG_POWER,
    WRONG_PULSE,
    WRONG_SCALE,
    extend,
    measure,
    mode_of,
)
from truebeat.detection.meter import modes as meter
from truebeat.detection.observations import Batch
from truebeat.detection.pulse import modes as pulse
from truebeat.detection.pulse.features import LEAP
from truebeat.detection.pulse.flags import POSSIBLE_HEART_RATE, STUCK
from truebeat.detection.pulse.tracker import TRUSTED
from truebeat.detection.repair import Flags, rescaled
from truebeat.effort.inputs import DAILY, PAUSE

_UNSURE = 10.0  # s flagged for which an episode may wait for its cause to be clear
_CLEAR = 0.8  # P(the cause | the reading is wrong)
# s of good readings that end an episode, by kind. A wrong pulse meets the truth at times.
_QUIET = (55.0, 25.0, 120.0, 25.0, 25.0, 55.0)
_IN_DOUBT = 0.25  # of a good reading, that one counts for while the model still doubts it
_WORTH_A_NOTE = 240.0  # s of a pulse that merely does not fit
_FAR_WAIT = 60.0  # s for which a pulse that is far from both models may yet become a repair
_SCALE_LAPSE = 180.0  # s; live, one chain may lose a wrong scale before the other has found it
_GAP = 10.0  # s without a reading that make a dropout
_STOP = 3 * PAUSE  # s without a sample; a wearable that is worn sends one sooner
_LONGEST_AGE = 120.0  # s that a brief kind of episode is dated back by, at most
_FROM_THE_START = 420.0  # s; a level that was off by then has been off all along
_ON_CADENCE = 6.0  # bpm either way
_POWER_STEP = 0.45  # log of a reading over the one before, either way
_UPDATE_EVERY = 60.0  # s at the most often
_MOVED_SCALE, _MOVED_ZERO = 0.06, 15.0  # a log, and W; less is not worth an update
_OK = int(Status.OK)

EPISODES = record(
    open=(EPISODE, len(KINDS)),
    began="f8",  # the ride's first time
    no_pulse_since="f8",
    no_power_since="f8",
    no_pulse="f4",  # s
    no_power="f4",  # s of pedalling
    started="?",
    strap_on="?",  # it has sent a reading since the last stop
    meter_on="?",
)


@compiled
def follow_episodes(
    states: Records, batch: Batch, flags: Flags, results: Results, final: bool
) -> Records:
    """The changes that these seconds bring. `final` is for one whole ride, and closes all."""
    changes, made = np.empty(2 * len(KINDS), CHANGE), 0
    priors, _, steps, meter_flags, observations = batch
    for row, seen in enumerate(observations):
        state, sport, result = states[seen.ride], priors[seen.ride].sport, results[row]
        if not state.started or result.t < state.began:
            state.started, state.began = True, result.t
        if seen.dt > _STOP:  # a silent sensor is then only waking up
            state.strap_on = state.meter_on = False
        dt = seen.dt if seen.dt <= (_STOP if sport == DAILY else PAUSE) else 1.0
        if not seen.has_reading:
            _watch_no_pulse(state, dt, result, sport != DAILY)
        else:
            _watch_pulse(state, dt, seen, flags.pulse[row], flags.scale[row], result)
        if np.isnan(result.power):
            _watch_no_power(state, dt, seen, meter_flags[row], result)
        else:
            _watch_power(state, dt, steps[row], meter_flags[row], result)
            _watch_scale(state, dt, steps[row], meter_flags[row], flags.scale[row], result)
        for kind in KINDS:
            if state.open[kind].active:
                if made + 2 > len(changes):
                    changes = np.concatenate((changes, changes))
                given = result.t, row, final, row == len(results) - 1
                made = _tell(state.open[kind], kind, *given, changes, made)
    return changes[:made]


@compiled
def _watch_no_pulse(state: Record, dt: float, result: Record, always_on: bool) -> None:
    absent = state.open[NO_PULSE]
    if state.no_pulse == 0:
        state.no_pulse_since = result.t
    state.no_pulse += dt
    if state.no_pulse >= _GAP and state.strap_on and always_on:
        extend(absent, result.t, state.no_pulse_since, state.no_pulse, 0, CERTAIN, True)
        measure(absent, dt, np.nan, result.heart_rate_expected)


@compiled
def _watch_pulse(
    state: Record, dt: float, seen: Record, flag: Record, scale: Record, result: Record
) -> None:
    wrong, odd, t = state.open[WRONG_PULSE], state.open[ODD_PULSE], result.t
    dt += state.no_pulse * (state.no_pulse < _GAP)
    state.no_pulse, state.strap_on = 0.0, True
    state.open[NO_PULSE].quiet += dt
    expected = seen.expected_no_power if scale.decision == REPAIRED else seen.expected
    by_level = pulse.HIGH if seen.heart_rate > expected else pulse.LOW
    if flag.mode == pulse.GOOD:
        in_doubt = flag.odds > TRUSTED and wrong.flagged > POINT and wrong.quiet > POINT_QUIET
        wrong.quiet += dt * (_IN_DOUBT if in_doubt else 1.0)
        # The fringes of a repair are no finding of their own.
        if flag.noted and (odd.active or not wrong.active):
            odd.whole = odd.whole if odd.active else t - state.began < _FROM_THE_START
            extend(odd, t, t, dt, by_level, flag.odds, False)
            measure(odd, dt, result.heart_rate, expected)
            odd.signs |= FAR * flag.far
        else:
            odd.quiet += dt
        return
    odd.active &= odd.told
    age = np.rint(min(flag.age, _LONGEST_AGE))
    mode = by_level if flag.mode == pulse.FROZEN else flag.mode
    extend(
        wrong, t, max(t - age, state.began), dt if wrong.active else 1 + age, mode, flag.odds, True
    )
    measure(wrong, dt, result.heart_rate, expected)
    wrong.longest_hold = max(wrong.longest_hold, seen.held)
    apart = min(abs(seen.heart_rate - seen.cadence), abs(seen.heart_rate - 2 * seen.cadence))
    wrong.on_cadence += dt * (apart < _ON_CADENCE)
    possible = POSSIBLE_HEART_RATE[0] <= seen.heart_rate <= POSSIBLE_HEART_RATE[1]
    leapt = abs(seen.step) > LEAP * np.sqrt(seen.gap)
    wrong.signs |= STEP * leapt | IMPOSSIBLE * (not possible) | FAR * flag.far
    # A leap to one value may be any fault, or a freeze. A few seconds tell which.
    wrong.unsure = flag.certainty < _CLEAR or POINT - 1 <= seen.held < STUCK


@compiled
def _watch_no_power(state: Record, dt: float, seen: Record, flag: Record, result: Record) -> None:
    if state.no_power == 0:
        state.no_power_since = result.t
    # Many meters fall silent when the cranks stop, so only seconds that get watts count.
    state.no_power += dt if result.power_clean > 0 else 1e-3
    out = flag.mode in (meter.DROPOUT, meter.DEAD)
    evident = state.no_power >= _GAP and state.meter_on and seen.cadence > 0
    if result.power_clean > 0 and (out or evident):
        absent, odds = state.open[NO_POWER], CERTAIN if evident else flag.odds
        extend(absent, result.t, state.no_power_since, state.no_power, meter.DROPOUT, odds, True)
        measure(absent, dt, np.nan, result.power_clean)
        absent.signs |= PEDALLING * (seen.cadence > 0)


@compiled
def _watch_power(state: Record, dt: float, step: Record, flag: Record, result: Record) -> None:
    state.no_power, state.meter_on = 0.0, True
    out = flag.mode in (meter.DROPOUT, meter.DEAD)
    brief = flag.mode in (meter.FALSE_STROKES, meter.STUCK, meter.SPIKE)
    state.open[NO_POWER].quiet += dt * (not out)
    state.open[WRONG_POWER].quiet += dt * (not brief)
    if result.power_status == _OK or not (out or brief):
        return
    episode, t = state.open[NO_POWER if out else WRONG_POWER], result.t
    age = 0.0 if episode.active else np.rint(min(flag.age, _LONGEST_AGE))
    extend(episode, t, max(t - age, state.began), dt + age, flag.mode, flag.odds, True)
    measure(episode, dt, result.power, result.power_clean)
    episode.longest_hold = max(episode.longest_hold, step.held)
    episode.signs |= STEP * (abs(step.level_step) > _POWER_STEP)
    episode.signs |= IMPOSSIBLE * (not 0 <= result.power <= meter.IMPOSSIBLE)
    episode.signs |= PEDALLING * (out and step.cadence > 0)


@compiled
def _watch_scale(
    state: Record, dt: float, step: Record, flag: Record, scale: Record, result: Record
) -> None:
    episode, t, one_side = state.open[WRONG_SCALE], result.t, flag.mode == meter.ONE_SIDE
    if not one_side and scale.decision == SOUND:
        episode.quiet += dt
        return
    start = t - np.rint(min(flag.age, _LONGEST_AGE) if one_side else scale.age)
    if not episode.active:
        episode.whole = not one_side and start - state.began < _FROM_THE_START and start < t
    start = state.began if episode.whole else max(start, state.began)
    repaired, odds = one_side or scale.decision == REPAIRED, flag.odds if one_side else scale.odds
    extend(
        episode, t, start, POINT + dt, meter.ONE_SIDE if one_side else meter.GOOD, odds, repaired
    )
    if repaired == episode.repaired and (one_side or flag.mode == meter.GOOD):
        truth = 2 * result.power if one_side else rescaled(result.power, step.cadence, scale)
        measure(episode, dt, result.power, truth)
    if repaired == episode.repaired:
        episode.scale, episode.zero = (0.5, 0.0) if one_side else (scale.ratio, scale.zero)
    episode.signs |= STEP * (one_side and abs(step.level_step) > _POWER_STEP)


@compiled
def _tell(
    episode: Record,
    kind: int,
    t: float,
    row: int,
    final: bool,
    last: bool,
    changes: Records,
    made: int,
) -> int:
    """An episode is opened once it is known for a point or for more, which takes a few seconds."""
    ending, point = final and last, episode.flagged <= POINT
    patience = _QUIET[kind] * (1 + episode.relapses * (kind == WRONG_PULSE))
    if point and not (final and kind == WRONG_PULSE):  # live, nobody should wait for its close
        patience = POINT_QUIET
    if kind == WRONG_SCALE and not final:
        patience = _SCALE_LAPSE
    closes = ending or episode.quiet >= patience
    if kind == ODD_PULSE:
        far = episode.signs & FAR > 0 and (closes or episode.flagged > _FAR_WAIT)
        due = far or episode.flagged >= _WORTH_A_NOTE
        episode.whole &= episode.flagged >= _WORTH_A_NOTE or not due
    else:
        waiting = point or (episode.unsure and episode.flagged <= _UNSURE)
        due = ending or not waiting or episode.quiet > 0
    if not episode.told and due:
        made = _say(episode, kind, OPENED, t, row, changes, made)
    elif episode.told and not (closes or final) and _has_moved(episode, kind, t):
        made = _say(episode, kind, UPDATED, t, row, changes, made)
    if closes:
        episode.active, episode.whole = False, episode.whole and ending
        made = _say(episode, kind, CLOSED, t, row, changes, made) if episode.told else made
    return made


@compiled
def _has_moved(episode: Record, kind: int, t: float) -> bool:
    told = episode.last_told
    if t - told.t < _UPDATE_EVERY:
        return False
    resized = kind == WRONG_SCALE and (
        abs(np.log(episode.scale / told.scale)) > _MOVED_SCALE
        or abs(episode.zero - told.zero) > _MOVED_ZERO
    )
    return bool(resized or told.repaired != episode.repaired or told.mode != mode_of(episode, kind))


@compiled
def _say(
    episode: Record, kind: int, state: int, t: float, row: int, changes: Records, made: int
) -> int:
    told, change = episode.last_told, changes[made]
    episode.told, told.t, told.mode = True, t, mode_of(episode, kind)
    told.scale, told.zero, told.repaired = episode.scale, episode.zero, episode.repaired
    change.episode, change.row, change.state = episode, row, state
    change.kind, change.mode = kind, told.mode
    return made + 1
