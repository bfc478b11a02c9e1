"""Every peer, with the protocols that its paper scored it under."""

from dataclasses import dataclass

from truebeat.lab.networks import seeded
from truebeat.lab.peers.gahtan import GruKalman, GruOde
from truebeat.lab.peers.kayange import DbnLstm
from truebeat.lab.peers.la_mela import GapLstm
from truebeat.lab.peers.nazaret import FullOde, ReducedOde
from truebeat.lab.peers.peer import Peer, Riders
from truebeat.lab.peers.plain import LastValue, LinearRegression
from truebeat.lab.peers.protocols import Protocol


@dataclass(frozen=True, slots=True)
class Entry:
    title: str
    kind: type[Peer]
    published: dict[Protocol, float | None]  # the paper's error in bpm, on its own data

    def train(self, riders: Riders, budget: float = 1.0, seed: int = 0) -> Peer:
        with seeded(seed) as rng:
            peer = self.kind()
            peer.fit(riders, rng, budget)
        return peer


PEERS = {
    "linear": Entry("Linear regression", LinearRegression, {Protocol.EFFORT: 12.3}),
    "full-ode": Entry("Full ODE", FullOde, {Protocol.EFFORT: 9.3}),
    "reduced-ode": Entry("Reduced ODE", ReducedOde, {Protocol.EFFORT: 8.2}),
    "dbn-lstm": Entry("DBN with LSTM", DbnLstm, {Protocol.EFFORT: 13.2}),
    "gru-ode": Entry("GRU, latent ODE", GruOde, {Protocol.WINDOWS: 2.8, Protocol.START: 12.8}),
    "gru-kalman": Entry("GRU, Kalman", GruKalman, {Protocol.WINDOWS: 2.8, Protocol.START: 11.7}),
    "gap-lstm": Entry("LSTM gap repair", GapLstm, {Protocol.GAPS: 5.3}),
    "last-value": Entry(
        "Last value held",
        LastValue,
        dict.fromkeys([Protocol.WINDOWS, Protocol.START, Protocol.GAPS]),
    ),
}
