"""High availability between servers of harness.servers."""

from harness.base import wait_for
from harness.configs import library

QUICK = {"heartbeat-delay": 1000, "max-response-delay": 3000, "max-unacked-clients": 0}


def relationship(own, mode="hot-standby", scheme="http", login=None, suffix="", **members):
    """`members` has each server under the name of its role."""
    peers = [
        {"name": role + suffix, "role": role, "url": f"{scheme}://{it.address}:8001/"} | (login or {})
        for role, it in members.items()
    ]
    name = next(role for role, it in members.items() if it is own) + suffix
    return QUICK | {"this-server-name": name, "mode": mode, "peers": peers}


def ha(*relationships):
    return [library("ha", high_availability=list(relationships))]


def states(server):
    return [it["ha-servers"]["local"]["state"] for it in server.call("status-get")["arguments"]["high-availability"]]


def wait_for_state(state, *servers):
    logs = lambda: "\n".join(it.log[-2500:] for it in servers)  # noqa: E731
    wait_for(lambda: all(set(states(it)) == {state} for it in servers), lambda: f"{state}:\n{logs()}")
