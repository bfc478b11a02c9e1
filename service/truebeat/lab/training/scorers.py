"""Train a scorer: the torch twin of the compiled LSTM, on an endless supply of fresh clips."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from truebeat.compiled import Floats
from truebeat.detection.causes import NONE, SCORED_CAUSES
from truebeat.detection.evidence import WIDTH
from truebeat.detection.judge import HINDSIGHT_WIDTH, gather_ride, hindsight_evidence
from truebeat.detection.scorer import FEATURES, HIDDEN, LOG_SCALE, SCALE_LOGIT, SCORES, Scorer
from truebeat.lab.training.clips import Clipper

_LANES = 40  # clips read side by side
_CHUNK = 96  # seconds that a gradient reaches back; the state is carried further
_NAMING = 0.3  # weight of naming the cause, beside that of seeing the fault
_METER = 0.2


class ScorerNetwork(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.features = nn.Linear(width, FEATURES)
        self.lstm = nn.LSTM(FEATURES, HIDDEN)
        self.head = nn.Linear(FEATURES + HIDDEN, SCORES)
        # Memories from two seconds to ten minutes long from the start (Tallec and Ollivier 2018).
        remembered = torch.linspace(0.5, 6.0, HIDDEN)
        bias = self.get_parameter("lstm.bias_ih_l0").data
        bias[:HIDDEN], bias[HIDDEN : 2 * HIDDEN] = -remembered / 2, remembered
        self.head.bias.data[NONE] = 3.0

    def forward(self, evidence: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """`evidence` is [seconds, lanes, width], and `state` [2, 1, lanes, HIDDEN]."""
        features = self.features(evidence).relu_()
        hidden, after = self.lstm(features, (state[0], state[1]))
        return self.head(torch.cat([features, hidden], dim=-1)), torch.stack(after)

    def compiled_form(self) -> Scorer:
        weights = {name: value.numpy() for name, value in self.state_dict().items()}
        arrays = (
            weights["features.weight"].T,
            weights["features.bias"],
            np.concatenate([weights["lstm.weight_ih_l0"].T, weights["lstm.weight_hh_l0"].T]),
            weights["lstm.bias_ih_l0"] + weights["lstm.bias_hh_l0"],
            weights["head.weight"],
            weights["head.bias"],
        )
        return Scorer(*(array.copy(order="C") for array in arrays))


def _lesson(clipper: Clipper, live: Scorer | None) -> tuple[Floats, Floats]:
    """A clip's evidence, and (cause, weight, log scale, has a meter) for each second."""
    clip = clipper.draw()
    if len(clip.scenes) < _CHUNK:
        return _lesson(clipper, live)
    targets = np.stack(
        [
            clip.cause,
            clip.weights(),
            clip.log_scale,
            clip.scenes["has_power"] * clip.outlook["knows_meter"],
        ],
        axis=1,
    )
    if live is None:
        return gather_ride(clip.outlook, clip.scenes), targets
    return hindsight_evidence(live, clip.outlook, clip.scenes), targets[::-1]


def fit(
    clipper: Clipper, live: Scorer | None, *, steps: int, advance: Callable[[], None]
) -> Scorer:
    """The live scorer, or, given that, the hindsight scorer."""
    width = WIDTH if live is None else HINDSIGHT_WIDTH
    network = ScorerNetwork(width)
    optimiser = torch.optim.AdamW(
        network.parameters(), betas=(0.9, 0.99), weight_decay=0.03, fused=True
    )
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, 6e-3, total_steps=steps, pct_start=0.05, cycle_momentum=False
    )
    lanes: list[tuple[Floats, Floats]] = [(np.empty(0), np.empty(0))] * _LANES
    evidence, targets = (np.zeros((_CHUNK, _LANES, size), np.float32) for size in (width, 4))
    state = torch.zeros(2, 1, _LANES, HIDDEN)
    for step in range(steps):
        for lane, (seen, wanted) in enumerate(lanes):
            if not len(seen):
                seen, wanted = _lesson(clipper, live)
                if step == 0:  # so that the lanes do not all change clips together
                    seen, wanted = (
                        part[: len(part) * (lane + 1) // _LANES] for part in (seen, wanted)
                    )
                state[:, :, lane] = 0
            size = min(len(seen), _CHUNK)
            evidence[:size, lane], targets[:size, lane], targets[size:, lane] = (
                seen[:size],
                wanted[:size],
                0,
            )
            lanes[lane] = seen[size:], wanted[size:]
        scores, state = network(torch.from_numpy(evidence), state)
        state = state.detach()
        optimiser.zero_grad()
        _loss(scores.view(-1, SCORES), torch.from_numpy(targets).view(-1, 4)).backward()  # type: ignore[no-untyped-call]
        nn.utils.clip_grad_norm_(network.parameters(), 0.5)
        optimiser.step()
        schedule.step()
        advance()
    return network.compiled_form()


def _loss(scores: Tensor, targets: Tensor) -> Tensor:
    cause, weight, log_scale, metered = targets.T
    scores = scores.T.contiguous()
    faulty, scaled = (cause != NONE).float(), (log_scale != 0).float()
    any_cause = scores[NONE + 1 : SCORED_CAUSES].logsumexp(dim=0)
    seeing = functional.binary_cross_entropy_with_logits(
        any_cause - scores[NONE], faulty, reduction="none"
    )
    naming = faulty * (any_cause - scores.gather(0, cause.long()[None])[0])
    meter = functional.binary_cross_entropy_with_logits(
        scores[SCALE_LOGIT], scaled, reduction="none"
    )
    meter = meter * (2 - scaled) + scaled * (scores[LOG_SCALE] - log_scale).abs()
    return torch.mean(weight * (seeing + _NAMING * naming) + _METER * metered * meter)
