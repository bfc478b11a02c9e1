"""Both chains as a textbook has them, on whole matrices in torch, where autograd can follow."""

import numpy as np
import torch

from truebeat.detection.meter import hmm as meter
from truebeat.detection.pulse import hmm
from truebeat.detection.pulse import potentials as p
from truebeat.detection.pulse.modes import FROZEN, GOOD, HALF, MODES
from truebeat.effort.inputs import PAUSE


def posteriors(first, matrices, lasts):
    """[steps, states], filtered and smoothed. A matrix is [from, to], with the emission."""
    forward, backward = [first], [lasts[-1]]
    for matrix in matrices:
        forward.append(forward[-1] @ matrix)
    for matrix in reversed(matrices[1:]):
        backward.insert(0, matrix @ backward[0])
    live, final = (torch.stack(forward[1:]) * torch.stack(each) for each in (lasts, backward))
    return live / live.sum(1, keepdim=True), final / final.sum(1, keepdim=True)


def of_meter(steps, scores):
    """For readings that are all over 0 W, so that the meter has not dropped out."""
    enter, stay, leave = scores.reshape(len(scores), 3, -1).unbind(1)
    faults, matrices = torch.arange(enter.shape[1]) > 0, []
    for row, step in enumerate(steps):
        logs = enter[row], meter.STAY_RATE * stay[row] * (1 + stay[row].abs()), leave[row]
        entering, staying, leaving = ((each * faults).exp() for each in logs)
        switching = torch.outer(leaving, entering) * (faults[:, None] | faults)
        switching[:, meter.STUCK] *= bool(step["held"] <= 1)
        possible = torch.ones(len(faults))
        possible[[meter.DROPOUT, meter.DEAD]], possible[meter.STUCK] = 0, bool(step["held"] > 0)
        matrices.append((staying.diag() + switching) * possible)
    return posteriors((~faults).double(), matrices, [torch.ones(len(faults)).double()] * len(steps))


def pulse_steps(prior, readings, scores):
    """The first distribution, the matrices, and each reading's potentials for being the last."""
    offsets, same = torch.tensor(p.OFFSETS).double(), torch.eye(hmm.LEVELS).double()
    day = (
        torch.tensor(np.gradient(p.OFFSETS))
        / (1 + offsets**2 / 3 / prior["spread"][0, 0] ** 2) ** 2
    )
    day, wrong = day / day.sum(), torch.arange(hmm.LEVELS) >= hmm.WRONG
    to_right = torch.cat([day, 0 * day])
    to_wrong = torch.cat([0 * day, torch.tensor(hmm.SCALE_OFFSETS)])
    passing = torch.diag((4 / offsets.diff()) ** 2, 1)
    diffusion = passing + passing.T - (passing + passing.T).sum(0).diag()
    matrices, lasts = [], []
    for seen, score in zip(readings, scores, strict=True):
        potential, dt, stopped = (
            score.exp(),
            min(float(seen["gap"]), PAUSE),
            bool(seen["gap"] > 300),
        )
        drifted = potential[p.DRIFT] * p.DRIFT_RATE * float(seen["gap"])
        rate = p.FASTEST_DRIFT * drifted / (p.FASTEST_DRIFT + drifted)
        drift = torch.block_diag(*[torch.eye(p.CELLS) + rate * diffusion] * 2 * MODES)
        anew = potential[p.ENTER_SCALE] * to_wrong + potential[p.REDRAW] * to_right * stopped
        redraw = same + torch.where(wrong[:, None], potential[p.LEAVE_SCALE] * to_right, anew)
        stay = score[p.STAY : p.STAY + MODES]
        switch = (p.STAY_RATE * dt * stay * (1 + stay.abs())).exp().diag()
        switch[GOOD, 1:] = potential[p.ENTER + 1 : p.ENTER + MODES]
        switch[1:, GOOD] = potential[p.LEAVE + 1 : p.LEAVE + MODES]
        switch[GOOD, FROZEN] *= not seen["held"]
        emission = torch.ones(MODES, hmm.LEVELS).double()
        for mode, times in ((GOOD, 1), (HALF, 2)):
            u = (float(times * seen["heart_rate"] - seen["expected"]) - offsets) / (
                seen["wander"] + 1
            )
            misfit = (1 + u**2).sqrt() - 2
            emission[mode] = (-potential[p.WEIGHT] * p.WEIGHT_RATE * dt * misfit).exp().repeat(2)
        redraws = torch.block_diag(redraw, *[same] * (MODES - 1))
        matrices.append(drift @ redraws @ torch.kron(switch, same) * emission.flatten())
        of_scale = torch.where(wrong, potential[p.NOW_SCALE], 1)
        lasts.append(torch.outer(potential[p.NOW : p.NOW + MODES], of_scale).flatten())
    return torch.cat([to_right, torch.zeros(hmm.STATES - hmm.LEVELS)]), matrices, lasts


def of_pulse(prior, readings, scores):
    """For each view, [readings, mode, (right, wrong scale), offset]."""
    views = posteriors(*pulse_steps(prior, readings, scores))
    return [view.reshape(-1, MODES, 2, p.CELLS) for view in views]
