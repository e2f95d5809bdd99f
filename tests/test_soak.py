"""Writers, locks, readers and subscribers of every kind, all at once."""

from harness.dual_stack import ask, lifetimes
from harness.soak import Soak, serve_both


def served(instance):
    return [ask(instance, "config-get", f"dhcp{family}")[f"Dhcp{family}"] for family in (4, 6)]


def test_nothing_fails_or_stalls_and_what_is_stored_is_served(node):
    server = serve_both(node(4))
    soak = Soak(server).run(seconds=20)
    assert soak.failures() == []
    assert soak.time_outs() == []
    assert soak.starved() == []

    # Every commit that sets a lifetime sets it for both servers.
    [lifetime] = lifetimes(server.daemon)
    assert lifetime != 5000

    # A new daemon knows only what is stored.
    before = served(server.daemon)
    server.daemon.stop()
    assert served(server.daemon.start()) == before
