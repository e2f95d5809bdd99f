"""Fixtures. They need root, and what `make setup-tests` installs."""

import contextlib

import pytest

from harness.backbone import Backbone
from harness.clients import Client
from harness.daemon import Daemon
from harness.kea import Kea
from harness.network import Host, connect
from harness.servers import NestorServer


@pytest.fixture
def cleanup():
    with contextlib.ExitStack() as stack:
        yield lambda part: stack.enter_context(contextlib.closing(part))


@pytest.fixture
def new_host(cleanup):
    return lambda: cleanup(Host())


@pytest.fixture
def server(new_host):
    return new_host()


@pytest.fixture
def stopped(cleanup, server, tmp_path):
    """An instance that has never run."""
    return cleanup(Daemon(server, tmp_path))


@pytest.fixture
def daemon(stopped):
    """A running instance with no configuration."""
    return stopped.start()


@pytest.fixture
def neighbour(server, new_host):
    """A host whose eth0 is on the server's eth1."""
    host = new_host()
    connect(server, "eth1", ["192.0.2.1/24", "2001:db8:1::1/64"], host, "eth0")
    return host


@pytest.fixture
def client(neighbour, tmp_path):
    """Starts a real client on that host."""
    return lambda name: Client(neighbour, tmp_path, name)


@pytest.fixture
def kea(cleanup, new_host):
    """Makes a Kea of one family on a host of its own."""
    return lambda family: cleanup(Kea(new_host(), family))


@pytest.fixture
def backbone(cleanup):
    return cleanup(Backbone())


@pytest.fixture
def node(cleanup, backbone):
    """Makes a server of harness.servers that is joined to the backbone."""
    return lambda family=4, kind=NestorServer: backbone.join(cleanup(kind(family)))
