"""What a person said of a ride's episodes. These are the only labels that come from real use."""

from collections.abc import Iterable
from typing import Self

import msgspec

from truebeat.core.anomalies import Action, Anomaly, Decider


class Corrections(msgspec.Struct, frozen=True, omit_defaults=True):
    """Each episode is as it stood before it was first corrected."""

    rejected: tuple[Anomaly, ...] = ()
    accepted: tuple[Anomaly, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.rejected or self.accepted)

    def in_order(self) -> list[tuple[Action, Anomaly]]:
        pairs = [(Action.REJECT, each) for each in self.rejected]
        pairs += [(Action.ACCEPT, each) for each in self.accepted]
        return sorted(pairs, key=lambda pair: pair[1].start)

    def after(self, action: Action | None, anomaly_id: str, shown: Iterable[Anomaly]) -> Self:
        """None takes a correction back. Doing any of it twice changes nothing.

        Raises KeyError unless the episode is among those `shown`, or has been corrected.
        """
        known = {each.anomaly_id: each for each in (*shown, *self.rejected, *self.accepted)}
        episode = known[anomaly_id]

        def others(episodes: Iterable[Anomaly]) -> list[Anomaly]:
            return [each for each in episodes if each.anomaly_id != anomaly_id]

        rejected, accepted = others(self.rejected), others(self.accepted)
        if action is not Action.ACCEPT and episode.decided_by is Decider.CORRECTION:
            # It has grown out of accepted notes that had other ids.
            accepted = [each for each in accepted if not episode.covers(each)]
        if action is Action.REJECT:
            rejected.append(episode)
        elif action is Action.ACCEPT and not episode.repaired:
            accepted.append(episode)
        return type(self)(_by_start(rejected), _by_start(accepted))


def _by_start(episodes: list[Anomaly]) -> tuple[Anomaly, ...]:
    return tuple(sorted(episodes, key=lambda episode: (episode.start, episode.anomaly_id)))


UNCORRECTED = Corrections()
