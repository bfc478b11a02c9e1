"""Real servers for the tests. Those that last the whole run are shared, so use a fresh rider."""

import itertools
import secrets
from contextlib import ExitStack
from functools import partial

import pytest

from loadtest.processes import Redis, Server, free_port, until
from tests import riding
from tests.missed import MISSED


def pytest_collection_modifyitems(items):
    """The longest file goes first, or the other processes would end up waiting for it."""
    items.sort(key=lambda item: item.path.name != "test_paired.py")
    for item in items:
        if reason := MISSED.get(item.name):
            item.add_marker(pytest.mark.xfail(strict=True, reason=reason))


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """`truebeat serve` as a new user runs it: no keys, one worker, the embedded Redis."""
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running.ready()


@pytest.fixture(scope="session")
def keyed_server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("keyed"), key=secrets.token_urlsafe()) as running:
        yield running.ready()


@pytest.fixture
def rider_id():
    return f"rider-{secrets.token_hex(4)}"


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def folders(tmp_path):
    return (tmp_path / f"process-{number}" for number in itertools.count())


@pytest.fixture
def start_server(cleanup, folders):
    def start(*flags, ready=True, **options):
        started = cleanup.enter_context(Server(next(folders), *flags, **options))
        return started.ready() if ready else started.alive()

    return start


@pytest.fixture
def start_redis(cleanup, folders):
    return lambda *flags, **options: cleanup.enter_context(Redis(next(folders), *flags, **options))


@pytest.fixture
def start_cluster(start_redis):
    def start(size, *flags, **options):
        """Primaries with equal shares of the slots, in order."""
        buses = [free_port() for _ in range(size)]
        nodes = [
            start_redis("--cluster-enabled", "yes", "--cluster-port", bus, *flags, **options)
            for bus in buses
        ]
        for number, node in enumerate(nodes):
            cluster = partial(node.client.execute_command, "CLUSTER")
            cluster("SET-CONFIG-EPOCH", number + 1)
            cluster("ADDSLOTSRANGE", 16384 * number // size, 16384 * (number + 1) // size - 1)
            cluster("MEET", "127.0.0.1", nodes[0].port, buses[0])
        until(
            lambda: all(b"state:ok" in n.client.execute_command("CLUSTER", "INFO") for n in nodes)
        )
        return nodes

    return start


@pytest.fixture(scope="session")
def undisturbed(server):
    """What `riding.sunday` gives when nothing goes wrong."""
    seen = riding.sunday(server, "undisturbed")
    for rider in seen:
        kinds = [event["type"] for event in rider["events"]]
        assert (kinds.count("sample"), kinds.count("report"), kinds.count("gap")) == (800, 2, 0)
        assert "anomaly" in kinds
        assert rider["rider"]["rides_learned"] == 2
    return seen
