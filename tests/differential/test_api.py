"""Every command of Kea's API goes to real Kea and to Nestor, and the replies are compared."""

import contextlib
import json
import re

import pytest

from harness.api import hooks, message, post, send, send_bytes, wait_for_kea
from harness.base import wait_for
from harness.command_cases import CONFIGS, SCRIPTS, WORDS
from harness.examples import example, files
from harness.kea import Kea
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
        return [
            it for index, pair in enumerate(zip(kea, nestor, strict=True)) for it in contrast(*pair, f"{place}/{index}")
        ]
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


@pytest.mark.parametrize(("family", "name"), [(family, name) for family in [4, 6] for name in files(family)])
def test_config_get_of_an_example_agrees_and_can_be_set_again(pair, family, name):
    config = example(family, name) | {"interfaces-config": {"interfaces": [], "re-detect": False}}
    both = pair(family, config | {key: CONFIGS[6][key] for key in ["server-id"] if family == 6})
    both("config-get")
    both("config-set", lambda whole: {f"Dhcp{family}": whole[f"Dhcp{family}"]})
    assert not both.faults, "\n".join(both.faults)


@pytest.mark.parametrize("family", [4, 6])
def test_nestor_has_every_statistic_that_kea_has(pair, family):
    both = pair(family, CONFIGS[family])
    kea, nestor = (essence(send(path, "statistic-get-all")["arguments"]) for path in both.sockets)
    assert_listed("more-statistics")
    assert {name: nestor[name][0] for name in kea} == {name: samples[0] for name, samples in kea.items()}


CLIENTS = {"type": "basic", "realm": "lan", "clients": [{"user": "a", "password": "b:c"}, {"user": "empty"}]}
HTTP = {"authentication": CLIENTS, "http-headers": [{"name": "Strict-Transport-Security", "value": "max-age=1"}]}
GOOD = {"login": "a:b:c"}
REQUESTS = [
    *((message("server-tag-get"), {"login": login}) for login in [None, "a:b", "a:b:c", "empty:", "empty:x"]),
    *((message("server-tag-get"), GOOD | how) for how in [{"method": "PUT"}, {"kind": "text/plain"}]),
    *((message("server-tag-get", service=it), GOOD) for it in [[], ["dhcp4"], ["dhcp6"], ["x"], ["dhcp4", "dhcp6"]]),
    *((message(name, {"name": "a"}, service=["dhcp4"]), GOOD) for name in ["class-get", "unheard-of"]),
    (message("config-hash-get"), GOOD),
    *((body, GOOD) for body in [b"{", b"x", b"{}", b'{"command": 1}', b'{"command": "version-get", "x": 1}']),
]


def http_faults(both, requests):
    def outcome(host, body, how):
        response = post(host, body, **how)
        headers = {name: response.getheader(name) for name in ["WWW-Authenticate", "Strict-Transport-Security"]}
        replies = response.json if isinstance(response.json, list) else [response.json]
        replies = [essence(it | {"text": "words"} if it["result"] else it) for it in replies]
        return {"status": response.status, "is-list": isinstance(response.json, list), "replies": replies} | headers

    hosts = [both.kea.host, both.nestor.host]
    return [(body, how, it) for body, how in requests for it in contrast(*(outcome(host, body, how) for host in hosts))]


def test_http_socket_of_a_server(pair):
    both = pair(4, CONFIGS[4] | {"control-sockets": [{"socket-type": "http"} | HTTP]})
    commented = b'{"command": "server-tag-get" # note\n}'
    assert [post(it.host, commented, **GOOD).status for it in (both.kea, both.nestor)] == [400, 200], (
        "lenient-arguments"
    )
    faults = http_faults(both, REQUESTS)
    assert not faults, "\n".join(map(str, faults))


def test_control_agent(pair):
    both = pair(4, CONFIGS[4])
    sockets = {"dhcp4": {"socket-type": "unix", "socket-name": f"{both.kea.inside}/control"}}
    text = json.dumps(
        {"Control-agent": {"http-host": "127.0.0.1", "http-port": 8000, "control-sockets": sockets} | HTTP}
    )
    (both.nestor.folder / "agent.conf").write_text(text)
    both.nestor.command("import", both.nestor.folder / "agent.conf")
    with both.kea.running(text, program="kea-ctrl-agent"):
        wait_for(lambda: "CTRL_AGENT_STARTED" in both.kea.output, lambda: both.kea.output)
        own = [(message(name), GOOD) for name in ["list-commands", "status-get", "lease4-get-all"]]
        faults = http_faults(both, REQUESTS + own)
    assert not faults, "\n".join(map(str, faults))


def test_bad_input_on_a_unix_socket(pair):
    both = pair(4, CONFIGS[4])
    for data in [b"{}", b"[]", b'{"command": 1}', b'{"command": "version-get", "x": 1}', b'{"command" 1}', b"x"]:
        assert [json.loads(send_bytes(path, data))["result"] for path in both.sockets] == [1, 1], data
    routed = b'/* a */ {"command": "server-tag-get", "service": ["dhcp6"]}'
    assert len({send_bytes(path, routed) for path in both.sockets}) == 1
