"""All that is known of one rider, as JSON: the file of `check --rider`, and part of an export."""

from collections.abc import Iterable, Mapping

import msgspec

from truebeat.core.policy import DEFAULT_POLICY, Policy
from truebeat.core.riders import Profile
from truebeat.core.season import History, RideRecord
from truebeat.core.sports import Sport

_KIND, _FORMAT = "truebeat rider", 1


class _Header(msgspec.Struct):
    kind: str
    format: int


class RiderFile(_Header):
    profile: Profile
    embeddings: dict[Sport, bytes]
    taught: list[str]  # the fingerprints that have been learned, and perhaps ride ids
    policy: Policy = DEFAULT_POLICY
    season: list[RideRecord] = []
    histories: dict[Sport, bytes] = {}  # as MessagePack, since JSON has no NaN

    def history(self, sport: Sport) -> History | None:
        stored = self.histories.get(sport)
        return msgspec.msgpack.decode(stored, type=History) if stored else None


def write_rider(
    profile: Profile,
    policy: Policy,
    embeddings: dict[Sport, bytes],
    season: list[RideRecord],
    histories: Mapping[Sport, History],
    unrecorded: Iterable[str],
) -> bytes:
    # An earlier release reads the file too, and knows only `taught`.
    taught = sorted({*unrecorded, *(ride.fingerprint for ride in season if ride.had_turn)})
    packed = {sport: msgspec.msgpack.encode(history) for sport, history in histories.items()}
    stored = RiderFile(_KIND, _FORMAT, profile, embeddings, taught, policy, season, packed)
    return msgspec.json.format(msgspec.json.encode(stored)) + b"\n"


def read_rider(content: bytes) -> RiderFile:
    """Raises ValueError, naming the cause."""
    header = msgspec.json.decode(content, type=_Header)
    if (header.kind, header.format) != (_KIND, _FORMAT):
        raise ValueError(f"expected format {_FORMAT}, got {header.format}")
    return msgspec.json.decode(content, type=RiderFile)
