"""High availability, between real processes."""

import json
import shutil

import pytest
from lxml import etree

from harness.api import message, post
from harness.backbone import recorded, relayed
from harness.base import wait_for
from harness.certificates import Authority
from harness.daemon import NESTOR_DHCP, nestor, rows
from harness.dhcp4 import ACK
from harness.relationships import ha, relationship, states, wait_for_state
from harness.servers import KeaServer, NestorServer
from harness.twins import ANY

PAIRS = [(NestorServer, NestorServer), (NestorServer, KeaServer), (KeaServer, NestorServer)]
# For tests in which no partner fails, so that a stalled machine is not taken for that.
CALM = {"max-response-delay": 60_000}
PAUSED = CALM | {"state-machine": {"states": [{"state": "waiting", "pause": "once"}]}}


def start(family, mode="hot-standby", tuning=None, config=None, **members):
    for server in members.values():
        own = relationship(server, mode, **members) | (tuning or {})
        server.config = relayed(family, libraries=ha(own)) | (config or {})
        server.serve(server.config)
    return members.values()


def grants(server):
    return {
        address: (it.get("hw-address"), it.get("duid"), it["cltt"], it["state"])
        for address, it in server.leases().items()
    }


@pytest.mark.parametrize("kinds", PAIRS)
def test_every_acknowledged_lease_renews_on_the_standby_after_the_primary_is_killed(node, backbone, kinds, tmp_path):
    primary, standby = start(4, primary=node(4, kinds[0]), standby=node(4, kinds[1]), config={"authoritative": True})
    wait_for_state("hot-standby", primary, standby)
    standby.client(1).discover(expect=None)
    load = primary.load(window=16, patience_ms=30_000, linger_ms=100, record=tmp_path / "granted")
    wait_for(lambda: len(standby.leases()) > 300, lambda: primary.log[-2000:])
    primary.kill()
    load.stop()
    wait_for_state("partner-down", standby)
    granted = recorded(tmp_path / "granted")
    assert len(granted) > 250
    for number, address in granted.items():
        client = standby.client(number, {61: b"\1\2" + number.to_bytes(5)})
        assert client.reboot(wants=address, expect=ACK)["yiaddr"] == address

    # A listing of these is too long for one piece of a reply. The primary comes back as the other program.
    assert standby.load(leases=6000, first=1 << 30).figures()["leases"] >= 6000
    successor = node(4, NestorServer if kinds[0] is KeaServer else KeaServer)
    successor.host.ip(f"address add {primary.address}/32 dev lo")
    primary.host.ip("link del eth9")
    backbone.ip(f"route add {primary.address} via {successor.address}")
    wait_for_state("hot-standby", successor.serve(primary.config), standby)
    assert grants(successor) == grants(standby)


@pytest.mark.parametrize(("family", "kinds"), [(4, PAIRS[1]), (6, PAIRS[0]), (6, PAIRS[1]), (6, PAIRS[2])])
def test_load_balancing_divides_the_clients_as_kea_does(node, family, kinds):
    subnet = relayed(family)[f"subnet{family}"][0]
    at = "16.{}.0.{}".format if family == 4 else "2001:db8::{}:{}".format
    subnet["pools"] = [
        {"pool": f"{at(n, 0)} - {at(n, 99)}", "client-classes": [f"HA_{it}"]}
        for n, it in [(1, "primary"), (2, "secondary")]
    ]
    members = {"primary": node(family, kinds[0]), "secondary": node(family, kinds[1])}
    servers = list(start(family, "load-balancing", CALM, config={f"subnet{family}": [subnet]}, **members))
    wait_for_state("load-balancing", *servers)
    served, is_offered = [], lambda client: (client.discover if family == 4 else client.solicit)(expect=ANY)
    for number in range(1, 9):
        clients = [server.client(number) for server in servers]
        (side,) = wait_for(lambda clients=clients: [n for n, it in enumerate(clients) if is_offered(it)], "an offer")
        assert at(side + 1, "") in clients[side].request().summary()
        served.append(clients[side])
    assert {it.twins for it in served} == set(servers)
    for server in servers:
        own = [it for it in served if it.twins is server]
        own[0].release()
        own[1].decline()
    states_of = lambda server: sorted(it[3] for it in grants(server).values())  # noqa: E731
    wait_for(
        lambda: all(states_of(it) == [0, 0, 0, 0, 1, 1, 3, 3] for it in servers), lambda: [grants(it) for it in servers]
    )
    assert grants(servers[0]) == grants(servers[1])


@pytest.mark.parametrize("kinds", PAIRS)
def test_after_a_partition_both_have_what_either_granted(node, backbone, kinds):
    primary, standby = start(4, primary=node(4, kinds[0]), standby=node(4, kinds[1]))
    wait_for_state("hot-standby", primary, standby)
    with backbone.without(primary), backbone.without(standby):
        wait_for_state("partner-down", primary, standby)
        primary.client(1).lease(wants="16.1.0.1")
        standby.client(2).lease(wants="16.1.0.2")
    wait_for_state("hot-standby", primary, standby)
    assert grants(primary) == grants(standby) and len(grants(primary)) == 2


def test_communication_recovery_keeps_updates_for_the_partner(node, backbone):
    members = {"primary": node(), "secondary": node()}
    primary, secondary = start(4, "load-balancing", {"max-unacked-clients": 5}, **members)
    wait_for_state("load-balancing", primary, secondary)
    primary.daemon.wait_for_log("to load-balancing")
    syncs = primary.log.count("to syncing")
    with backbone.without(secondary):
        wait_for_state("communication-recovery", primary)
        client = next(it for number in range(1, 9) if (it := primary.client(number)).discover(expect=ANY))
        client.request()
        assert not secondary.leases()
    wait_for_state("load-balancing", primary, secondary)
    assert list(secondary.leases()) == [client.address] and primary.log.count("to syncing") == syncs


@pytest.mark.parametrize("kinds", PAIRS[1:])
def test_maintenance_hands_over_the_clients(node, kinds):
    primary, standby = start(4, tuning=CALM, primary=node(4, kinds[0]), standby=node(4, kinds[1]))
    wait_for_state("hot-standby", primary, standby)
    assert standby.call("ha-maintenance-cancel")["result"] == 1
    for cancels in (True, False):
        assert standby.call("ha-maintenance-start")["result"] == 0
        assert states(primary) + states(standby) == ["in-maintenance", "partner-in-maintenance"]
        primary.client(1).discover(expect=None)
        assert standby.client(2 + cancels).lease()["yiaddr"] in primary.leases()
        if cancels:
            assert standby.call("ha-maintenance-cancel")["result"] == 0
            wait_for_state("hot-standby", primary, standby)
    primary.kill()
    wait_for_state("partner-down", standby)


def test_the_commands_answer_as_keas_do(node):
    pairs = [
        list(start(4, tuning=PAUSED, primary=node(4, kind), standby=node(4, kind)))
        for kind in (NestorServer, KeaServer)
    ]

    def same(*command, side=0):
        replies = [pair[side].call(*command) for pair in pairs]
        for reply in replies:
            reply.get("arguments", {}).pop("date-time", None)
            reply.update({"text": ""} if reply["result"] else {})
        assert replies[0] == replies[1], command

    for command in ["ha-heartbeat", "ha-reset", "ha-continue", "ha-continue"]:
        same(command)
    same("ha-continue", side=1)
    wait_for_state("hot-standby", *pairs[0], *pairs[1])
    for arguments in [
        {"scopes": ["primary"]},
        {"scopes": ["nobody"]},
        {"scopes": 1},
        {"scopes": [], "server-name": "x"},
    ]:
        same("ha-scopes", arguments, side=1)
        same("ha-heartbeat", {"server-name": "primary"}, side=1)
    for _, standby in pairs:
        standby.client(1).lease()
    for arguments in [{"server-name": "standby", "max-period": 5}, {"server-name": "primary"}, {}]:
        same("ha-sync", arguments)
    same("ha-maintenance-notify", {"cancel": True})
    same("ha-sync-complete-notify", {"origin-id": 2000})
    same("ha-reset", side=1)
    ours, keas = (pair[0].call("status-get")["arguments"]["high-availability"][0]["ha-servers"] for pair in pairs)
    assert {side: set(it) for side, it in ours.items()} == {side: set(it) for side, it in keas.items()}


def test_the_state_is_in_the_datastore_and_each_change_is_announced(node):
    primary, standby = start(4, tuning=PAUSED, primary=node(), standby=node())
    session = standby.daemon.connect()
    session.create_subscription(filter=("subtree", f'<ha-state-changed xmlns="{NESTOR_DHCP}"/>'))
    assert [it.call("ha-continue")["result"] for it in (primary, standby)] == [0, 0]
    events = [etree.fromstring(session.take_notification(timeout=60).notification_xml.encode()) for _ in range(3)]
    assert [it.findtext(".//{*}state") for it in events] == ["syncing", "ready", "hot-standby"]
    (state,) = rows(standby.daemon.get(f'<status xmlns="{NESTOR_DHCP}"/>'), "high-availability")
    assert (state["role"], state["state"], state["partner-state"]) == ("standby", "hot-standby", "hot-standby")
    assert "standby (standby) is hot-standby; primary is" in standby.daemon.command("status").stdout

    # A commit that leaves the peers as they are disturbs nothing.
    primary.config["hooks-libraries"][1]["parameters"]["high-availability"][0]["heartbeat-delay"] = 900
    assert primary.call("config-set", primary.document(primary.config | {"loggers": []}))["result"] == 0
    assert primary.client(1).lease()["yiaddr"] in standby.leases() and primary.log.count("NESTOR_HA_STATE") == 3


def test_backups_get_every_lease_and_are_waited_for_only_if_so_configured(node):
    members = {"primary": node(), "backup": node(4, KeaServer)}
    primary, backup = start(4, "passive-backup", {"wait-backup-ack": True}, **members)
    wait_for_state("passive-backup", primary)
    assert primary.client(1).lease()["yiaddr"] in backup.leases()
    backup.kill()
    (client := primary.client(2)).discover()
    client.request(expect=None)
    primary.config["hooks-libraries"][1]["parameters"]["high-availability"][0]["wait-backup-ack"] = False
    assert primary.call("config-set", primary.document(primary.config))["result"] == 0
    client.request()


def test_a_hub_stands_in_for_one_spoke_at_a_time(node):
    hub, spokes = node(), [node(), node(4, KeaServer)]
    subnets = [
        {"id": n + 1, "subnet": f"16.0.{n}.0/24", "pools": [{"pool": f"16.0.{n}.10 - 16.0.{n}.99"}]}
        | {"user-context": {"ha-server-name": f"primary{n}"}}
        for n in range(2)
    ]
    own = lambda server, n: relationship(server, suffix=str(n), primary=spokes[n], standby=hub)  # noqa: E731
    hub.serve(relayed(4, libraries=ha(own(hub, 0), own(hub, 1)), subnet4=subnets))
    for n, spoke in enumerate(spokes):
        spoke.serve(relayed(4, libraries=ha(own(spoke, n)), subnet4=[subnets[n]]))
    wait_for_state("hot-standby", hub, *spokes)
    assert [spoke.client(1, link=n).lease()["yiaddr"] for n, spoke in enumerate(spokes)] == list(hub.leases())
    spokes[0].kill()
    wait_for(lambda: states(hub) == ["partner-down", "hot-standby"], lambda: hub.log)
    hub.client(2, link=0).lease()
    hub.client(2, link=1).discover(expect=None)
    assert hub.call("ha-heartbeat")["result"] == 1
    spokes[0].serve(relayed(4, libraries=ha(own(spokes[0], 0)), subnet4=subnets))
    wait_for_state("hot-standby", hub, spokes[0])
    assert list(spokes[0].leases()) == ["16.0.0.10", "16.0.0.11"]


def test_peers_prove_who_they_are(node, backbone, tmp_path):
    authority, members = Authority(tmp_path), {"primary": node(), "standby": node(4, KeaServer)}
    login = {"basic-auth-user": "peer", "basic-auth-password": "sesame"}
    for server in members.values():
        files = {key: shutil.copy(path, server.folder) for key, path in authority.settings().items()}
        tls = {key: path.replace(str(server.folder), str(server.inside)) for key, path in files.items()}
        server.serve(
            relayed(4, libraries=ha(relationship(server, scheme="https", login=login, **members) | tls | CALM))
        )
    wait_for_state("hot-standby", *members.values())
    assert members["primary"].client(1).lease()["yiaddr"] in members["standby"].leases()

    def ask(command, login="peer:sesame", identity=True):
        context = authority.client(authority.issue("stranger") if identity else None)
        context.check_hostname = False
        return post(
            backbone, message(command), address=members["primary"].address, port=8001, login=login, context=context
        ).status

    assert [ask("ha-heartbeat"), ask("config-get"), ask("ha-heartbeat", "peer:x")] == [200, 403, 401]
    with pytest.raises(OSError):
        ask("ha-heartbeat", identity=False)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"mode": "load-balancing"}, "takes one primary and one secondary"),
        ({"this-server-name": "x"}, "names none of"),
        ({"heartbeat-dealy": 1}, 'did you mean "heartbeat-delay"'),
        ({"sync-leases": "yes"}, "takes true or false"),
        ({"trust-anchor": "ca"}, "TLS needs all of"),
        ({"delayed-updates-limit": 5}, "only for load-balancing"),
        ({"peers": [{"name": "primary", "role": "primary", "url": "http://name/"}]}, "is not a URL with an address"),
    ],
)
def test_bad_parameters_are_refused_where_they_stand(tmp_path, change, complaint):
    members = {
        role: type("Member", (), {"address": f"127.0.0.{n}"}) for n, role in enumerate(["primary", "standby"], 1)
    }
    config = relayed(4, libraries=ha(relationship(members["primary"], **members) | change))
    (tmp_path / "ha.conf").write_text(json.dumps({"Dhcp4": config}, indent=1))
    assert complaint in (refusal := nestor("check", tmp_path / "ha.conf", check=False).stderr) and "ha.conf:" in refusal


def test_a_server_that_restarts_hands_over_what_it_granted_alone(node):
    primary, standby = start(4, primary=node(), standby=node())
    wait_for_state("hot-standby", primary, standby)
    standby.kill()
    wait_for_state("partner-down", primary)
    address = primary.client(1).lease()["yiaddr"]
    primary.kill()
    wait_for_state("partner-down", standby.serve(standby.config))
    wait_for_state("hot-standby", primary.serve(primary.config), standby)
    wait_for(lambda: address in standby.leases(), lambda: standby.log[-2000:])
