"""Every command of Kea's API goes to real Kea and to Nestor, and the replies are compared."""

import contextlib
import json
import re

import pytest

from harness.api import hooks, message, post, send, send_bytes, wait_for_kea
from harness.kea import Kea
from harness.scripts import CONFIGS, SCRIPTS, WORDS
from harness.twins import assert_listed

# They differ from one process to the next.
VARYING = {"pid", "uptime", "reload", "hash", "timestamp", "extended", "size", "next"}
UNORDERED = {"leases", "hosts", "reservations", "option-data", "option-def", "shared-networks"}
# The text of these is each program's own, like that of every failure.
OWN_WORDS = {"version-get", "build-report", "config-test", "statistic-remove-all"}


def essence(value, key=None):
    if isinstance(value, dict):
        return {name: name if name in VARYING else essence(member, name) for name, member in value.items()}
    if isinstance(value, list):
        items = [essence(item) for item in value]
        return sorted(items, key=lambda item: json.dumps(item, sort_keys=True)) if key in UNORDERED else items
    if isinstance(value, str):
        return re.sub(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d{6}", "TIME", re.sub(r"/tmp/\S*/", "FOLDER/", value))
    return value


def contrast(kea, nestor, place=""):
    if isinstance(kea, dict) and isinstance(nestor, dict):
        return [it for key in sorted(kea | nestor) for it in contrast(kea.get(key), nestor.get(key), f"{place}/{key}")]
    if isinstance(kea, list) and isinstance(nestor, list) and len(kea) == len(nestor):
        return [it for index, pair in enumerate(zip(kea, nestor, strict=True)) for it in contrast(*pair, f"{place}/{index}")]
    return [] if kea == nestor else [f"{place}: Kea {kea!r:.300}, Nestor {nestor!r:.300}"]


class Pair:
    """Kea and Nestor with one configuration. Calling it sends a command to both."""

    def __init__(self, stack, kea_host, nestor, family, config):
        self.kea, self.nestor = stack.enter_context(contextlib.closing(Kea(kea_host, family))), nestor
        self.sent, self.faults, self.previous = set(), [], [None, None]
        self.sockets = [self.kea.folder / "control", nestor.folder / "control"]

        def text(folder):
            sockets = [{"socket-type": "unix", "socket-name": f"{folder}/control"}, *config.get("control-sockets", [])]
            own = {"control-sockets": sockets, "lease-database": {"type": "memfile", "name": f"{folder}/leases.csv"}}
            quiet = {"interfaces-config": {"interfaces": [], "re-detect": False}, "hooks-libraries": hooks()}
            return json.dumps({f"Dhcp{family}": quiet | config | own})

        (nestor.folder / "kea.conf").write_text(text(nestor.folder))
        nestor.launch("-c", nestor.folder / "kea.conf")
        self.process = stack.enter_context(self.kea.running(text(self.kea.inside)))
        wait_for_kea(self.kea, self.process)
        nestor.wait_for_log("NESTOR_STARTED")

    def __call__(self, name, arguments=..., differs=None, ignored=()):
        """`arguments` may be a function of each one's previous reply that had any."""
        self.sent.add(name)
        own = [arguments(previous) if callable(arguments) else arguments for previous in self.previous]
        replies = [send(path, name, it) for path, it in zip(self.sockets, own, strict=True)]
        self.previous = [reply.get("arguments", old) for reply, old in zip(replies, self.previous, strict=True)]
        kea, nestor = (essence(reply) for reply in replies)
        if "text" in kea and (kea["result"] or name in OWN_WORDS):
            kea["text"] = nestor.get("text") or "some text"
        found = [fault for fault in contrast(kea, nestor) if not fault.startswith(tuple(ignored))]
        if differs:
            assert_listed(differs)
            found = [] if found else [f"no longer differs by {differs}"]
        self.faults += [f"{name} {json.dumps(own[0], default=str):.200}\n    {fault}" for fault in found[:12]]
        return replies[0]


@pytest.fixture
def pair(new_host, stopped):
    with contextlib.ExitStack() as stack:
        pairs = []

        def make(family, config):
            pairs.append(Pair(stack, new_host(), stopped, family, config))
            return pairs[-1]

        yield make


@pytest.mark.parametrize("family", [4, 6])
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.__name__)
def test_replies_agree(pair, script, family):
    both = pair(family, CONFIGS[family])
    script(both, WORDS[family])
    assert not both.faults, "\n".join(both.faults)
    if "shutdown" in both.sent:
        assert [both.process.wait(60), both.nestor.process.wait(60)] == [3, 3]


@pytest.mark.parametrize("family", [4, 6])
def test_the_scripts_send_every_command(pair, family):
    both, sent = pair(family, CONFIGS[family]), set()
    kea, nestor = (set(send(path, "list-commands")["arguments"]) for path in both.sockets)
    left_out = {"config-backend-pull", "subnet4o6-select-test"}
    assert nestor == {name for name in kea - left_out if str(10 - family) not in name}

    def record(name, arguments=..., **_):
        sent.add(name)
        return send(both.sockets[1], name, arguments) if name.endswith("-get") and not callable(arguments) else {}

    for script in SCRIPTS:
        script(record, WORDS[family])
    assert nestor - sent == set()


@pytest.mark.parametrize("file", served_examples(), ids=lambda file: f"{file.parent.name}/{file.name}")
def test_config_get_of_keas_examples(pair, file):
    pass
