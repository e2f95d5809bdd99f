"""`nestor explain` and its RPC"""

import json
import re

import pytest
from lxml import etree
from ncclient.operations import RPCError

from harness.base import ROOT
from harness.configs import client_class, definition, dhcp4, dhcp6, host, network, option, pool4, remote6, subnet4
from harness.daemon import NESTOR_DHCP, make_key, nestor
from harness.models import DIRECT, IETF_DIRECT, interfaces, leaves, link4, pool, v4
from harness.models import subnet4 as yang_subnet4

MAC, STRANGER = "02:00:00:00:00:01", "02:00:00:00:00:77"
CLASSES = [
    client_class("pxe", "substring(option[60].text, 0, 3) == 'PXE'", boot_file_name="pxe.0", valid_lifetime=300),
    client_class("DROP", "option[host-name].text == 'intruder'"),
    client_class("gold"),
    client_class("late", "member('gold')", only_in_additional_list=True, option_data=[option("motto", "late")]),
    {"name": "port", "template-test": "relay4[1].hex"},
]
FLOOR = network(
    subnet4("10.0.1", 1, pools=[pool4(10, 19, "10.0.1", client_classes=["pxe"])], relay={"ip-addresses": ["10.9.9.9"]}),
    subnet4(
        "10.0.2",
        2,
        pools=[],
        evaluate_additional_classes=["late"],
        reservations=[{"circuit-id": "'ge-0/1'", "ip-address": "10.0.2.5", "client-classes": ["gold"]}],
    ),
    next_server="10.0.0.69",
    option_data=[option("routers", "10.0.1.1"), option("ntp-servers", "10.0.0.123", never_send=True)],
)
VENDOR = [
    option("vivso-suboptions", "4491"),
    option("tftp-servers", "10.0.0.69", space="vendor-4491", always_send=True),
]
CONFIG = {
    "Dhcp4": dhcp4(
        interfaces_config={"interfaces": ["eth1", "eth2"]},
        client_classes=CLASSES,
        option_def=[definition("motto", 225, "string")],
        option_data=[option("routers", "10.0.0.1"), option("time-offset", "-60"), *VENDOR],
    )
    | FLOOR
    | {"subnet4": [subnet4("10.0.3", 3, client_classes=["pxe"])]},
    "Dhcp6": dhcp6(
        remote6("2001:db8:5", 5, interface_id="ge-0/1", reservations=[host(1, prefixes=["3001::/48"], hostname="gw")]),
        interfaces_config={"interfaces": ["eth1"]},
        option_data=[option("dns-servers", "2001:db8::53, 2001:db8::54")],
    ),
}


@pytest.fixture
def conf(tmp_path):
    (tmp_path / "kea.conf").write_text(json.dumps(CONFIG, indent=1))
    return tmp_path / "kea.conf"


def from_file(path, *flags, mac=MAC):
    return json.loads(nestor("explain", "-c", path, "--json", "--mac", mac, *flags).stdout)


def live(daemon, *flags, mac=STRANGER):
    return json.loads(daemon.command("explain", "--json", "--mac", mac, *flags).stdout)


def named(entries):
    return {entry["name"]: entry for entry in entries}


def written_at(entry):
    """The JSON value that starts where an entry says that it came from."""
    path, line, column = entry["source"].rsplit(":", 2)
    with open(path) as file:
        text = "".join(file.readlines()[int(line) - 1 :])[int(column) - 1 :]
    return json.JSONDecoder().raw_decode(re.sub(r'^"[\w-]+": ', "", text))[0]


def test_each_part_of_an_offer_points_at_its_place_in_a_kea_file(conf):
    found = from_file(conf, "--relay", "10.9.9.9", "--vendor-class", "PXEClient", "--request", "routers,42,125")
    classes, options, (lease,) = named(found["class"]), named(found["option"]), found["lease"]
    assert list(classes) == ["ALL", "VENDOR_CLASS_PXEClient", "pxe", "UNKNOWN"]
    assert written_at(classes["pxe"]) == CLASSES[0] and written_at(found["shared-network"])["name"] == "floor"
    assert found["subnet"]["reason"] == "it lists the relay 10.9.9.9" and written_at(found["subnet"])["id"] == 1
    assert (lease["address"], lease["chosen-by"]) == ("10.0.1.10", "next-free")
    assert written_at(lease)["pool"] == "10.0.1.10 - 10.0.1.19"
    assert [(time["seconds"], written_at(time)) for time in lease["time"]] == [(300, 300)]
    assert [(it["value"], written_at(it)) for it in found["boot-field"]] == [("10.0.0.69",) * 2, ("pxe.0",) * 2]
    assert options["routers"]["value"] == written_at(options["routers"])["data"] == "10.0.1.1"
    assert options["tftp-servers"]["value"] == "10.0.0.69" and written_at(options["tftp-servers"]) == VENDOR[1]
    unsent = {name: entry["reason"] for name, entry in named(found["unsent-option"]).items()}
    assert unsent == {"time-offset": "the client does not ask for it", "ntp-servers": "it is marked never-send"}


def test_a_reservation_moves_the_client_within_its_shared_network(conf):
    found = from_file(conf, "--relay", "10.0.1.1", "--circuit-id", "ge-0/1", "--request", "motto")
    reasons = {name: entry["reason"] for name, entry in named(found["class"]).items()}
    assert reasons.items() >= {"SPAWN_port_ge-0/1": "spawned", "gold": "reservation", "late": "additional"}.items()
    assert found["subnet"]["id"] == 2 and "subnet 1, which holds the relay's address" in found["subnet"]["reason"]
    assert found["reservation"]["identifier-type"] == "circuit-id"
    assert found["lease"][0]["address"] == written_at(found["lease"][0])["ip-address"] == "10.0.2.5"
    assert written_at(named(found["option"])["motto"]) == option("motto", "late")


def test_a_solicit_is_explained_for_each_association(conf):
    flags = ["--ia-na", "--ia-pd", "--requested-address", "2001:db8:5::13", "--hostname", "mine"]
    found = from_file(conf, "--interface-id", "ge-0/1", *flags)
    given = [(lease["address"], lease["chosen-by"]) for lease in found["lease"]]
    assert given == [("2001:db8:5::13", "request"), ("3001::/48", "reservation")]
    assert found["subnet"]["reason"] == "it has the relay's interface-id"
    options = named(found["option"])
    assert options["dns-servers"]["value"] == "2001:db8::53, 2001:db8::54"
    assert written_at(options["client-fqdn"]) == "gw"
    (lost,) = from_file(conf, "--relay", "2001:db8:6::1")["lease"]
    assert lost["refusal"].startswith("no subnet lists the relay 2001:db8:6::1, or holds")


@pytest.mark.parametrize(
    ("flags", "reason", "words"),
    [
        ("--relay 10.0.1.1 --hostname intruder", "drop-class", "the client is in the class DROP"),
        ("--relay 10.0.7.1", "no-subnet", "holds the relay's address 10.0.7.1"),
        ("--interface-address 10.0.3.1", "no-subnet", "subnet 3 (10.0.3.0/24) is only for the class pxe"),
        ("--relay 10.0.1.1", "no-address", "pool 10.0.1.10-10.0.1.19 is only for the class pxe"),
        ("--interface eth9", "not-listening", "the interface eth9 is not among those"),
        ("--relay 10.0.1.1 --option 54=10.1.1.1", "other-server", "it names another server"),
    ],
)
def test_a_drop_is_put_into_words(conf, flags, reason, words):
    text = nestor("explain", "-c", conf, "--mac", MAC, *flags.split()).stdout
    assert f"({reason})" in text.splitlines()[0] and words in " ".join(text.split()), text
    assert all(len(line) <= 80 for line in text.splitlines() if not line.startswith("      from "))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--mac zz", 'mac "zz": write 1 to 16 bytes'),
        (f"--mac {MAC}", "say where the client is, with relay, interface-address or interface (eth1, eth2)"),
        (f"--mac {MAC} --option routerz=1", 'has no option named "routerz"'),
        (f"--mac {MAC} --option routers=x", 'option "routers=x": "x" is not an IPv4 address'),
        (f"--mac {MAC} --option 53=7", "always a DHCPDISCOVER"),
        (f"--mac {MAC} --request 300", "outside 1 to 254"),
        (f"--mac {MAC} -4 --ia-pd", "ia-pd has no meaning in DHCPv4"),
        (f"--mac {MAC} -6 --relay 10.0.1.1", 'relay "10.0.1.1": it is not an address for DHCPv6'),
        (f"--mac {MAC} --circuit-id {'x' * 256}", "over 255 bytes"),
        (f"--mac {MAC} -6 --vendor-class {'x' * 70000}", "no datagram holds"),
    ],
    ids=lambda text: text[-20:],
)
def test_a_bad_description_is_refused_by_name(conf, flags, words):
    done = nestor("explain", "-c", conf, *flags.split(), check=False)
    assert done.returncode == 1 and words in done.stderr


def test_a_clients_text_cannot_reach_the_terminal(conf):
    for form in ([], ["--json"]):
        flags = ["--relay", "10.0.1.1", "--vendor-class", "PXE\x1b[2J\u009b", *form]
        text = nestor("explain", "-c", conf, "--mac", MAC, *flags).stdout
        assert "VENDOR_CLASS_PXE" in text and text.replace("\n", "").isprintable()


def test_a_yang_file_and_the_daemon_agree_to_the_path(stopped, neighbour, conf, tmp_path):
    (tmp_path / "kea.xml").write_text(nestor("convert", conf, "--to", "yang-xml").stdout)
    stopped.start("-c", conf)
    for flags in (["--relay", "10.0.1.1", "--circuit-id", "ge-0/1"], ["--interface-id", "ge-0/1", "--ia-pd"]):
        own = ["--interface", "eth1", "--interface-address", "192.0.2.1"] if "--relay" in flags else []
        found = live(stopped, *flags, mac=MAC)
        assert found == from_file(tmp_path / "kea.xml", *flags, *own)
        assert re.match(r"/kea-dhcp.-server:config/.*subnet.\[id='[25]'\]/host\[", found["reservation"]["source"])


@pytest.mark.parametrize(("name", "flag"), [("udhcpc", "-4"), ("dhclient -6 -P", "--ia-pd")])
def test_a_real_client_gets_the_prediction_and_is_then_shown_its_lease(daemon, client, name, flag):
    daemon.edit(*DIRECT)
    (predicted,) = live(daemon, flag)["lease"]
    lease = client(name).bound()
    assert (lease.address, lease.lifetime) == (predicted["address"], predicted["time"][0]["seconds"])
    (row,) = json.loads(daemon.command("leases", "--json").stdout)
    known = ["--client-id", row["client-id"]] if flag == "-4" else ["--duid", row["client-id"], "--iaid", row["iaid"]]
    (own,) = live(daemon, flag, *known)["lease"]
    assert (own["address"], own["chosen-by"]) == (lease.address, "lease")
    assert live(daemon, flag)["lease"][0]["address"] != lease.address


def test_the_candidate_is_tried_on_the_live_leases_and_interfaces(daemon, client):
    daemon.edit(*DIRECT)
    taken = client("udhcpc").bound().address
    small = yang_subnet4(1, leaves(subnet="192.0.2.0/24"), pool(taken, taken))
    daemon.edit(v4(interfaces("eth1", "absent0"), small), target="candidate", default_operation="replace")
    found = live(daemon, "--candidate")
    assert found["dropped"]["reason"] == "no-address"
    assert found["note"][0]["text"] == f"pool {taken}-{taken} has nothing free"
    assert "does not exist" in live(daemon, "--candidate", "--interface", "absent0")["dropped"]["text"]
    assert live(daemon)["answer"] == "DHCPOFFER"
    daemon.edit(v4(yang_subnet4(1, pool("10.0.0.1", "10.0.0.2"))), target="candidate")
    assert "outside subnet" in daemon.command("explain", "--candidate", "--mac", MAC, check=False).stderr


def test_neither_a_held_offer_nor_a_rapid_commit_is_stored(daemon, neighbour):
    held = v4(interfaces("eth1"), link4(1, "192.0.2", leaves(offer_lifetime=60)))
    daemon.edit(held, DIRECT[1].replace("<interface>", "<rapid-commit>true</rapid-commit><interface>"))
    before = daemon.statistics()
    assert live(daemon)["answer"] == "DHCPOFFER" and live(daemon, "-6", "--option", "rapid-commit")["answer"] == "Reply"
    assert daemon.statistics() == before and daemon.leases("dhcp4") == daemon.leases("dhcp6") == []


def test_ietf_models_are_named_as_the_source(daemon, neighbour):
    daemon.edit(re.sub(r"<\?xml.*?\?>", "", IETF_DIRECT))
    assert live(daemon)["subnet"]["source"].startswith("/ietf-dhcp:dhcp/server/ip-pool[")
    assert "/address-pool[pool-id='hosts']" in live(daemon, "-6")["lease"][0]["source"]
    assert from_file(ROOT / "examples/ietf.xml", "-6")["answer"] == "Advertise"


def test_the_read_only_group_may_explain_and_others_may_not(daemon, neighbour, tmp_path):
    daemon.edit(*DIRECT)
    key = make_key(tmp_path / "other")
    daemon.command("user add", "viewer", "--key", f"{key}.pub", "--group", "read-only")
    call = f'<explain xmlns="{NESTOR_DHCP}">{leaves(server="dhcp4", mac=MAC)}</explain>'
    viewer = daemon.connect(username="viewer", key_filename=str(key))
    assert "<address>192.0.2.100</address>" in viewer.dispatch(etree.fromstring(call)).xml
    group = '<group><name>read-only</name><user-name nc:operation="delete">viewer</user-name></group>'
    daemon.edit(f'<nacm xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-acm"><groups>{group}</groups></nacm>')
    with pytest.raises(RPCError) as refusal:
        viewer.dispatch(etree.fromstring(call))
    assert refusal.value.tag == "access-denied"
