"""What is known of a rider: the profile they gave, and the embedding their rides taught."""

import struct
from dataclasses import dataclass, field
from typing import Any, Self

import msgspec
import numpy as np
import safetensors.numpy
from numpy.typing import NDArray
from safetensors import SafetensorError

from truebeat.core.sensors import SensorRecord

EMBEDDING_SIZE = 32  # 16 for the model with power, then 16 for the one without
_FORMAT = 1
_HEADER = struct.Struct("<HI16s")  # format, rides learned, model version
_SENSORS = "sensors"  # the array that holds their records, as MessagePack


@dataclass(frozen=True, slots=True)
class Profile:
    mass: float | None = None  # kg
    ftp: float | None = None  # W
    max_heart_rate: float | None = None  # bpm
    resting_heart_rate: float | None = None  # bpm


NO_PROFILE = Profile()
# The least and the most that anybody could have.
PROFILE_LIMITS = {
    "mass": (10, 400),
    "ftp": (10, 1000),
    "max_heart_rate": (80, 250),
    "resting_heart_rate": (20, 150),
}


@dataclass(frozen=True, slots=True)
class Embedding:
    """One rider in one sport. The default is the population prior, which suits every model."""

    rides_learned: int = 0
    model_version: str = ""
    arrays: dict[str, NDArray[np.floating]] = field(default_factory=dict)
    sensors: tuple[SensorRecord, ...] = ()  # in the order first seen

    @property
    def vector(self) -> list[float]:
        """The posterior mean; all zeros is the population's typical rider."""
        mean = self.arrays.get("vector", np.zeros(EMBEDDING_SIZE))
        return [round(float(value), 4) for value in mean]

    def to_bytes(self) -> bytes:
        header = _HEADER.pack(_FORMAT, self.rides_learned, self.model_version.encode())
        arrays: dict[str, NDArray[Any]] = {
            name: np.ascontiguousarray(array) for name, array in self.arrays.items()
        }
        if self.sensors:
            arrays[_SENSORS] = np.frombuffer(msgspec.msgpack.encode(self.sensors), np.uint8)
        return header + safetensors.numpy.save(arrays)

    @classmethod
    def from_bytes(cls, stored: bytes) -> Self:
        try:
            version, rides_learned, model_version = _HEADER.unpack_from(stored)
            if version != _FORMAT:
                raise ValueError(f"expected embedding format {_FORMAT}, got {version}")
            arrays = safetensors.numpy.load(stored[_HEADER.size :])
            sensors: tuple[SensorRecord, ...] = ()
            if _SENSORS in arrays:
                packed = arrays.pop(_SENSORS).tobytes()
                sensors = msgspec.msgpack.decode(packed, type=tuple[SensorRecord, ...])
        except (struct.error, SafetensorError, msgspec.DecodeError) as error:
            raise ValueError(f"the stored embedding is damaged: {error}") from error
        return cls(rides_learned, model_version.rstrip(b"\0").decode(), arrays, sensors)
