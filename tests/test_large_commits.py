"""Whole configurations: only what differs is committed, and sysrepo is spared the diff of a very large change."""

import json
import re

import pytest

from harness.api import hooks, send
from harness.load import address, mac
from harness.models import leaves, nested, subnet4, v4
from harness.stranger import Stranger

# More than sysrepo is shown of one commit.
MANY = 5200


def subnet(id, hosts=0, network=None):
    network = network or id
    reservations = [{"hw-address": mac(it), "ip-address": address((network << 16) + it + 1)} for it in range(hosts)]
    return {"id": id, "subnet": f"{address(network << 16)}/16", "reservations": reservations}


def document(*subnets, **more):
    sockets = [{"socket-type": "unix", "socket-name": "control"}]
    config = {"control-sockets": sockets, "hooks-libraries": hooks("host_cmds"), "subnet4": list(subnets)}
    return {"Dhcp4": config | more}


@pytest.fixture
def file(tmp_path):
    (tmp_path / "kea.conf").write_text(json.dumps(document(subnet(9, 3))))
    return tmp_path / "kea.conf"


@pytest.fixture
def served(stopped, file):
    return stopped.start("-c", file)


@pytest.fixture(params=["config-set", "config-reload", "import"])
def load(request, served, file):
    """Loads a document, and gives the error if there is one."""

    def by_command(new):
        file.write_text(json.dumps(new))
        reply = send(served.state / "control", request.param, new if request.param == "config-set" else ...)
        return reply["text"] if reply["result"] else None

    def by_import(new):
        file.write_text(json.dumps(new))
        done = served.command("import", file, check=False)
        return done.stderr if done.returncode else None

    return by_import if request.param == "import" else by_command


def stored(instance, datastore="running"):
    return instance.sysrepocfg("-X", "-d", datastore, "-m", "kea-dhcp4-server").stdout


def reservations(instance, id):
    """Those that are served."""
    return send(instance.state / "control", "reservation-get-all", {"subnet-id": id})["arguments"]["hosts"]


def latest(instance):
    return json.loads(instance.command("history", "--json").stdout)[-1]["number"]


def test_a_file_changes_just_the_reservations_that_differ(served, load):
    hosts = subnet(9, 7)["reservations"]
    for host in hosts:
        host |= {"hostname": "same", "client-classes": ["a"]}
    assert load(document(subnet(9) | {"reservations": hosts}, subnet(8))) is None

    hosts[1]["hostname"] = "other"
    del hosts[2]["hostname"]
    hosts[3]["next-server"] = "192.0.2.1"
    hosts[4]["client-classes"] = ["a", "b"]
    del hosts[5]["ip-address"]
    moved = hosts.pop(5)
    assert load(document(subnet(9) | {"reservations": hosts}, subnet(8) | {"reservations": [moved]})) is None
    changes = json.loads(served.command("history", "--json", latest(served)).stdout)["changes"]
    touched = {re.search(r"id='(\d)'.*identifier='(.*?)'", it["path"]).groups() for it in changes}
    assert touched == {("9", mac(it)) for it in range(1, 6)} | {("8", mac(5))}
    names = {it["hw-address"]: it["hostname"] for it in reservations(served, 9)}
    assert names == {it["hw-address"]: it.get("hostname", "") for it in hosts}


def test_a_fault_among_unchanged_reservations_is_found(served, load):
    before = stored(served)
    twice = subnet(9, 3)
    twice["reservations"].append(twice["reservations"][0])
    assert load(document(twice))
    outside = subnet(9, 3) | {"subnet": "10.200.0.0/16"}
    assert "is outside subnet" in load(document(outside))
    assert stored(served) == before


def test_a_very_large_change_is_checked_and_stored_whole(served, load):
    start, before = latest(served), stored(served)
    # By itself, the first subnet would clash with the one that is deleted.
    large = [subnet(1, network=9), subnet(2, MANY)]
    assert "no-such" in load(document(*large, **{"hooks-libraries": hooks("no-such")}))
    assert load(document(*large)) is None
    assert len(reservations(served, 2)) == stored(served).count("<host>") == MANY
    assert latest(served) == start + 1

    served.command("rollback", start)
    assert stored(served) == before and len(reservations(served, 9)) == 3


def test_the_daemon_can_veto_a_very_large_import(served, file):
    before = [stored(served), stored(served, "startup")]
    file.write_text(
        json.dumps(
            document(
                subnet(2, MANY), **{"loggers": [{"name": "kea-dhcp4", "output-options": [{"output": "/proc/log"}]}]}
            )
        )
    )
    refusal = served.command("import", file, check=False)
    assert refusal.returncode == 1 and "/proc/log" in refusal.stderr
    assert [stored(served), stored(served, "startup")] == before


def test_a_very_large_change_is_saved_and_announced_as_a_replacement(served):
    listener = served.connect()
    listener.create_subscription()
    assert send(served.state / "control", "config-set", document(subnet(2, MANY)))["result"] == 0
    served.netconf.copy_config(source="running", target="startup")
    assert stored(served, "startup") == stored(served)

    notices = iter(lambda: listener.take_notification(timeout=60).notification_xml, None)
    replacements = (
        it for it in notices if re.search(r":config</target><operation>replace<", re.sub(r">\s+<", "><", it))
    )
    assert "startup" not in next(replacements) and "startup" in next(replacements)


def test_another_subscriber_gets_every_change_and_can_veto_it(served):
    stranger = Stranger(served, "listen")
    host = nested("host", leaves(identifier_type="hw-address", identifier=mac(99), hostname="printer"))
    served.edit(v4(subnet4(9, host)))
    assert stranger.events() == ["change 1", "done 1"]

    large = document(subnet(2, MANY))
    before = stored(served)
    (stranger.folder / "veto").touch()
    assert send(served.state / "control", "config-set", large)["result"] == 1
    assert stored(served) == before and len(reservations(served, 9)) == 4
    (stranger.folder / "veto").unlink()
    assert send(served.state / "control", "config-set", large)["result"] == 0
    assert stranger.events()[-2:] == [f"change {MANY + 4}", f"done {MANY + 4}"]
    stranger.kill()
