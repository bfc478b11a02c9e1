"""Where everything lives. All keys of a partition share a hash tag, and so a cluster slot."""

import itertools
import zlib
from binascii import crc_hqx
from collections.abc import Iterable

LAYOUT = "tb:layout"  # hash: the storage format, the partition count, the token secret
WORKERS = "tb:workers"  # sorted set: each live worker, by the time its heartbeat lapses
_SLOTS = 16384  # in every Redis Cluster


def ride_name(rider_id: str, ride_id: str) -> str:
    """One string for a ride. No id holds a slash, so it splits back."""
    return f"{rider_id}/{ride_id}"


def rider_of(name: str) -> str:
    return name.partition("/")[0]


def riders_of(names: Iterable[str]) -> frozenset[str]:
    return frozenset([name.partition("/")[0] for name in names])


def partition_number(rider_id: str, partitions: int) -> int:
    return zlib.crc32(rider_id.encode()) % partitions


def absent_beside(key: str) -> str:
    """A key that is never written, in the slot of another."""
    return f"{key}:absent" if "{" in key else f"tb:{{{key}}}:absent"


class Partition:
    """The keys of one share of the riders."""

    def __init__(self, number: int, partitions: int) -> None:
        self.number = number
        # A hash of the lease, the read position and the stream heads. The scripts are given this
        # key, and add the same suffixes to it as are added here.
        self.key = f"tb:{{{_tag(number, partitions)}}}"
        self.inbox = f"{self.key}:inbox"  # stream: accepted samples and orders, until committed
        self.events = f"{self.key}:events"  # stream: every event
        self.notices = f"{self.key}:notices"  # stream: the anomaly and report events again
        self.journal_index = f"{self.key}:journal-index"  # strings: the newest rows of all rides
        self.journal_rows = f"{self.key}:journal-rows"
        self.live = f"{self.key}:live"  # sorted set: rides, by when they last had samples
        self.finished = f"{self.key}:finished"  # sorted set: rides, by when they finished
        self.erased = f"{self.key}:erased"  # sorted set: riders and rides whose events are hidden
        self.deleted = f"{self.key}:deleted"  # sorted set: rides, by when they were deleted
        self.outbox = f"{self.key}:outbox"  # stream: the events that wait for the webhook
        self.full = f"{self.key}:full"  # sorted set: rides at the length limit, by expiry
        self.suspects = f"{self.key}:suspects"  # set: rides in the engine when a worker died

    def rider(self, rider_id: str) -> str:
        """A hash of the profile and each sport's embedding."""
        return f"{self.key}:rider:{rider_id}"

    def rides(self, rider_id: str) -> str:
        """A sorted set of the rider's rides, by when they expire."""
        return f"{self.key}:rides:{rider_id}"

    def season(self, rider_id: str) -> str:
        """A hash of a record for each finished ride, by sport and id. It outlives the rides."""
        return f"{self.key}:season:{rider_id}"

    def histories(self, rider_id: str) -> str:
        """A hash of what each sport's filter needs to be run again over the last rides."""
        return f"{self.key}:histories:{rider_id}"

    def taught(self, rider_id: str) -> str:
        """A set of the rides and recordings that earlier releases learned without a record."""
        return f"{self.key}:taught:{rider_id}"

    def lessons(self, rider_id: str) -> str:
        """A hash of what an earlier release kept in place of `histories`."""
        return f"{self.key}:lessons:{rider_id}"

    def ride(self, name: str) -> str:
        """A hash of the ride's facts, its engine state as of the end of the log, its final view."""
        return f"{self.key}:ride:{name}"

    def log(self, name: str) -> str:
        """A list of compressed chunks of samples and live results, in order of arrival."""
        return f"{self.key}:log:{name}"

    def tail(self, name: str) -> str:
        """A string of the rows since the last chunk, but for those still in the journal."""
        return f"{self.key}:tail:{name}"

    def said(self, name: str) -> str:
        """A list of the anomaly changes that were sent."""
        return f"{self.key}:said:{name}"

    def preview(self, name: str) -> str:
        """A hash of the answer on a ride that is not stored, on its way back to the API."""
        return f"{self.key}:preview:{name}"

    def rider_keys(self, rider_id: str) -> list[str]:
        keys = self.rider, self.rides, self.season, self.histories, self.taught, self.lessons
        return [key(rider_id) for key in keys]

    def ride_keys(self, name: str) -> tuple[str, ...]:
        return self.ride(name), self.log(name), self.tail(name), self.said(name)


def _tag(number: int, partitions: int) -> str:
    """A tag whose slot lies in this partition's share of the slots, so nodes get equal loads."""
    tags = (f"{number}.{salt}" for salt in itertools.count())
    return next(
        tag for tag in tags if crc_hqx(tag.encode(), 0) % _SLOTS * partitions // _SLOTS == number
    )
