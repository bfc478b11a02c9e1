"""A typed client for a truebeat service.

with Client("http://127.0.0.1:8000") as client, client.events("ana") as events:
    client.send("ana", "monday", [{"t": 1734652800, "heart_rate": 142, "power": 210}])
    print(next(events))
"""

from truebeat.client.connection import ServiceError
from truebeat.client.routes import Batch, Client, Sample
from truebeat.client.stream import EventStream

__all__ = ["Batch", "Client", "EventStream", "Sample", "ServiceError"]
