"""For each wearer, the engine and two rivals, with no weight or threshold fitted to their fold."""

from functools import partial

from truebeat.core.samples import Samples
from truebeat.detection.windows import SLOT, SLOTS
from truebeat.engine import Engine
from truebeat.lab import folds
from truebeat.lab.daily import paper, scorer, served
from truebeat.lab.daily.scoring import Detectors, Said, views
from truebeat.lab.daily.wearers import days_of
from truebeat.lab.dataset import Riders

_WINDOW = SLOT * SLOTS  # s


def detectors(wearers: Riders, steps: int | None) -> dict[str, Detectors]:
    cross_fit, found = served.CrossFit.of(wearers, steps), dict[str, Detectors]()
    for held_out in folds.split(wearers):
        others = {name: days for name, days in wearers.items() if name not in held_out}
        windows = cross_fit.unseen_judge(held_out)
        engine = scorer.engine_with(scorer.train(others, windows, steps), windows)
        sivan = paper.Sivan.fit(paper.Split.of(days_of(others)), paper.RECIPE, steps)
        found |= dict.fromkeys(held_out, partial(_all_three, engine, sivan))
    return found


def plain_rule(day: Samples) -> Said:
    outside = paper.out_of_range(day["heart_rate"][:, None])
    return _as_episodes(set((day["t"][outside] // _WINDOW).astype(int).tolist()))


def _all_three(engine: Engine, sivan: paper.Sivan, day: Samples) -> dict[str, Said]:
    rivals = {"Sivan's": _as_episodes(sivan.flag(day)), "Outside 60 to 140": plain_rule(day)}
    return views(engine, day) | rivals


def _as_episodes(windows: set[int]) -> Said:
    """Neighbouring windows are one episode, which stops just short of the next window."""
    firsts = sorted(at for at in windows if at - 1 not in windows)
    afters = sorted(at + 1 for at in windows if at + 1 not in windows)
    return Said([(a * _WINDOW, b * _WINDOW - 1e-3) for a, b in zip(firsts, afters, strict=True)])
