"""The hook libraries that change what is on the wire or in a lease."""

import pytest

from harness.configs import (
    RELAY4,
    RELAY6,
    client_class,
    definition,
    dhcp4,
    dhcp6,
    host,
    loaded,
    option,
    pool4,
    remote6,
    settings,
    subnet4,
    subnet6,
)
from harness.dhcp4 import BOOTP, NAK, Client4, labels, tlv
from harness.dhcp6 import IA_NA, IA_PD, Client6, Relay, na, pd
from harness.twins import ANY

FAR = {"network": "10.0.1", "id": 2}


def test_bootp_clients_get_leases_that_never_end(v4):
    pools = [pool4(10, 11, client_classes=["BOOTP"]), pool4(20, 29, client_classes=["DHCP"])]
    subnet = subnet4(
        pools=pools, option_data=[option("routers", "192.0.2.1")], reservations=[host(3, ip_address="192.0.2.99")]
    )
    v4.serve(dhcp4(subnet, client_classes=[client_class("DHCP", "not member('BOOTP')")]) | loaded("bootp"))
    v4.excuse("bootp-counts")
    given = [Client4(v4, number).send(None, expect=BOOTP)["yiaddr"] for number in (1, 1, 2, 3)]
    assert given == ["192.0.2.10", "192.0.2.10", "192.0.2.11", "192.0.2.99"]
    Client4(v4, 4).send(None, expect=ANY)
    assert Client4(v4, 5).lease()["yiaddr"] == "192.0.2.20"


@pytest.mark.parametrize("replaces", [False, True])
def test_flex_id_knows_a_dhcp4_client_by_its_port(v4, replaces):
    subnet = subnet4(**FAR, reservations=[settings(flex_id="'port1'", ip_address="10.0.1.77")])
    library = loaded("flex_id", identifier_expression="relay4[1].hex", replace_client_id=replaces)
    v4.serve(dhcp4(subnet, host_reservation_identifiers=["flex-id", "hw-address"]) | library)
    assert Client4(v4, 1, {61: b"\1one"}, relay=RELAY4, agent={1: "port1"}).lease()["yiaddr"] == "10.0.1.77"
    successor = Client4(v4, 2, relay=RELAY4, agent={1: "port1"})
    assert (successor.discover()["yiaddr"] == "10.0.1.77") == replaces
    successor.request(expect=ANY)
    Client4(v4, 3, relay=RELAY4, agent={1: "port2"}).lease()
    Client4(v4, 4, relay=RELAY4).lease()


@pytest.mark.parametrize("flags", [{}, {"replace_client_id": True}, {"ignore_iaid": True}])
def test_flex_id_knows_a_dhcp6_client_by_its_port(v6, flags):
    subnet = remote6("2001:db8:101", 2, reservations=[settings(flex_id="'port1'", ip_addresses=["2001:db8:101::77"])])
    library = loaded("flex_id", identifier_expression="relay6[0].option[18].hex", **flags)
    v6.serve(dhcp6(subnet, host_reservation_identifiers=["flex-id", "duid"]) | library)
    v6.excuse("lease-counts")
    first, second, other = (
        Client6(v6, number, relays=[Relay(RELAY6, {18: port})])
        for number, port in enumerate(["port1", "port1", "port2"], 1)
    )
    assert first.lease().given() == ["2001:db8:101::77"]
    second.lease()
    for iaid in (5, 6):
        other.held = {(IA_NA, iaid): [], (IA_PD, iaid): []}
        other.lease()
    other.release()


def test_flex_option_in_dhcp4(v4):
    inner = [
        settings(code=1, add="'one'"),
        settings(code=2, supersede="option[12].hex"),
        settings(code=3, remove="member('red')"),
    ]
    options = [
        settings(code=67, add="ifelse(option[12].exists, option[12].text + '.boot', '')"),
        settings(name="domain-name", add="'unused'"),
        settings(name="subnet-mask", supersede="255.255.255.255", client_class="red"),
        settings(name="routers", remove="option[12].text == 'lonely'"),
        settings(name="domain-search", add="'a.example, b.example'", csv_format=True),
        settings(code=43, sub_options=inner),
        settings(
            code=125,
            sub_options=[
                settings(code=9, space="vendor-4491", add="'nine'"),
                settings(code=8, space="vendor-7", add="'x'", container_add=False),
            ],
        ),
        settings(code=222, sub_options=[settings(name="inner", remove="member('red')")]),
    ]
    data = [
        option("routers", "192.0.2.1"),
        option("domain-name", "kept.example"),
        option(222, always_send=True),
        option("inner", "7", space="box"),
    ]
    kinds = [definition("box", 222, "empty", encapsulate="box"), definition("inner", 1, "uint8", space="box")]
    classes = [client_class("red", "option[12].text == 'red'")]
    v4.serve(dhcp4(option_data=data, option_def=kinds, client_classes=classes) | loaded("flex_option", options=options))
    replies = [Client4(v4, number, {12: name}).lease() for number, name in enumerate([None, "red", "lonely"], 1)]
    assert replies[1].option(67) == b"red.boot" and replies[1].option(43) == tlv({1: "one", 2: "red"})


def test_flex_option_in_dhcp6(v6):
    options = [
        settings(name="bootfile-url", supersede="'tftp://' + hexstring(option[1].hex, '')"),
        settings(name="dns-servers", add="'2001:db8::53'", csv_format=True),
        settings(code=7, remove="pkt6.msgtype == 1"),
        settings(code=17, sub_options=[settings(code=9, space="vendor-4491", add="'nine'")]),
    ]
    subnets = subnet6(), remote6("2001:db8:101", 2)
    v6.serve(
        dhcp6(*subnets, option_data=[option("preference", "9", always_send=True)])
        | loaded("flex_option", options=options)
    )
    assert Client6(v6, 1).lease().option(59).startswith(b"tftp://0003")
    Client6(v6, 2, relays=[Relay(RELAY6, {18: "port"})]).lease()


def tuned(expression):
    return {"user-context": {"ddns-tuning": {"hostname-expr": expression}}}


def test_ddns_tuning_names_dhcp4_clients(v4):
    subnets = [
        subnet4(reservations=[host(3, hostname="kept"), host(4, client_classes=["SKIP_DDNS"])]),
        subnet4(**FAR) | tuned("relay4[1].hex"),
        subnet4("10.0.2", 3) | tuned(""),
    ]
    naming = {"ddns-qualifying-suffix": "example.org", "dhcp-ddns": {"enable-updates": True}}
    v4.serve(dhcp4(*subnets) | naming | loaded("ddns_tuning", hostname_expr="'host-' + hexstring(pkt4.mac, '-')"))
    assert Client4(v4, 1, {12: "own"}).lease().option(12) == b"host-02-00-00-00-00-01.example.org"
    Client4(v4, 3, {12: "own"}).lease()
    Client4(v4, 4, {81: b"\5\0\0" + labels("own")}).discover()
    Client4(v4, 4, {12: "own"}).lease()
    for number, port in enumerate(["port", None], 10):
        Client4(v4, number, {12: "own"}, relay=RELAY4, agent={1: port, 2: "x"}).lease()
    _, nestor = Client4(v4, 2, {81: b"\5\0\0" + labels("own")}).discover(differs="tuned-names")
    assert nestor.option(81)[0] == 5
    _, nestor = Client4(v4, 12, relay=RELAY4, agent={1: "o d!d"}).discover(differs="tuned-names")
    assert nestor.option(12) == b"odd.example.org"
    Client4(v4, 20, {12: "own"}, relay="10.0.2.1").lease()


def test_ddns_tuning_names_dhcp6_clients(v6):
    naming = {"ddns-qualifying-suffix": "example.org", "dhcp-ddns": {"enable-updates": True}}
    subnet = subnet6(reservations=[host(3, client_classes=["SKIP_DDNS"])])
    v6.serve(
        dhcp6(subnet)
        | naming
        | loaded("ddns_tuning", hostname_expr="'h' + hexstring(substring(option[1].hex, -1, all), '')")
    )
    assert labels("h01.example.org.") in Client6(v6, 1, {39: b"\1" + labels("own")}).lease().option(39)
    Client6(v6, 2).lease()
    Client6(v6, 3, {39: b"\1" + labels("own")}).lease()


def limited(**limits):
    return {"user-context": {"limits": settings(**limits)}}


def test_limits_on_dhcp4_leases(v4):
    classes = [
        client_class("red", "option[12].text == 'red'") | limited(address_limit=2),
        {"name": "port", "template-test": "relay4[1].hex"} | limited(address_limit=1),
    ]
    v4.serve(dhcp4(subnet4() | limited(address_limit=4), subnet4(**FAR), client_classes=classes) | loaded("limits"))
    red = [Client4(v4, number, {12: "red"}) for number in (1, 2, 3)]
    red[0].lease()
    red[2].discover()
    red[1].lease()
    red[2].request(expect=NAK)
    red[2].discover(expect=None)
    v4.wait(600)
    red[0].renew()
    red[1].release()
    red[2].lease()
    for number in (4, 5):
        Client4(v4, number).lease()
    Client4(v4, 6).discover(expect=None)
    for number, port in [(7, "a"), (8, "b")]:
        Client4(v4, number, relay=RELAY4, agent={1: port}).lease()
    Client4(v4, 9, relay=RELAY4, agent={1: "a"}).discover(expect=None)


def test_limits_on_dhcp6_leases(v6):
    classes = [client_class("ALL") | limited(prefix_limit=1)]
    v6.serve(dhcp6(subnet6() | limited(address_limit=2), client_classes=classes) | loaded("limits"))
    clients = [Client6(v6, number, wants=(IA_NA, IA_PD)) for number in (1, 2, 3)]
    assert [len(client.lease().given()) for client in clients] == [2, 1, 0]
    clients[0].renew()
    clients[0].release()
    assert len(clients[2].lease(ias=[na(), pd()]).given()) == 2


def test_limits_on_rates(v4):
    classes = [client_class("red", "option[12].text == 'red'") | limited(rate_limit="2 packets per hour")]
    subnets = (
        subnet4() | limited(rate_limit="3 packets per day"),
        subnet4(**FAR) | limited(rate_limit="0 packets per second"),
    )
    v4.serve(dhcp4(*subnets, client_classes=classes) | loaded("limits"))
    v4.excuse("drop-counts")
    Client4(v4, 1, {12: "red"}).lease()
    Client4(v4, 2, {12: "red"}).discover(expect=None)
    Client4(v4, 3).discover()
    Client4(v4, 4).discover(expect=None)
    Client4(v4, 5, relay=RELAY4).discover(expect=None)


@pytest.mark.parametrize("hold", [0, 30])
def test_binding_variables_in_dhcp4(v4, hold):
    variables = [
        settings(name="said", expression="option[77].hex", source="query"),
        settings(name="told", expression="option[15].text", source="response"),
    ]
    config = dhcp4(option_data=[option("domain-name", "example.org")], offer_lifetime=hold, store_extended_info=True)
    v4.serve(config | loaded("lease_cmds", binding_variables=variables))
    client = Client4(v4, 1, {77: 'a,"b"'}, relay="192.0.2.2", agent={1: "port"})
    client.lease()
    Client4(v4, 2).discover()
    Client4(v4, 3).lease()
    v4.wait(600)
    client.renew({77: "again"})
    context = v4.call("lease4-get", {"ip-address": client.address})["arguments"]["user-context"]
    assert context["ISC"]["binding-variables"] == {"said": "again", "told": "example.org"}


def test_binding_variables_in_dhcp6(v6):
    variables = [
        settings(name="said", expression="hexstring(option[1].hex, ':')", source="query"),
        settings(name="told", expression="uint32totext(pkt6.msgtype)", source="response"),
    ]
    v6.serve(dhcp6() | loaded("lease_cmds", binding_variables=variables))
    (address, _) = Client6(v6, 1, wants=(IA_NA, IA_PD)).lease().given()
    assert (
        v6.call("lease6-get", {"ip-address": address})["arguments"]["user-context"]["ISC"]["binding-variables"]["told"]
        == "7"
    )


def cached(number, **more):
    return host(number, subnet_id4=1, subnet_id6=0, **more)


def test_the_host_cache_serves_what_it_is_given(v4):
    v4.serve(dhcp4() | loaded("host_cache"))
    v4.call("cache-get")
    v4.call("cache-insert", cached(1, ip_address="192.0.2.10", hostname="one"))
    v4.call("cache-insert", [cached(2, ip_address="192.0.2.99"), cached(2, ip_address="192.0.2.98")])
    assert [Client4(v4, number).lease()["yiaddr"] for number in (3, 1, 2)] == ["192.0.2.11", "192.0.2.10", "192.0.2.98"]
    for command in [
        ["cache-size"],
        ["cache-get-by-id", host(1)],
        ["cache-get-by-id", host(9)],
        ["cache-insert", {}],
        ["cache-flush", 0],
    ]:
        v4.call(*command)
    v4.call("cache-write", "cache.json", only=["result"])
    for arguments in [settings(subnet_id=1, ip_address="192.0.2.98"), host(1, subnet_id4=1), host(1, subnet_id4=1)]:
        v4.call("cache-remove", arguments)
    v4.call("cache-load", "nothing.json")
    v4.call("cache-insert", [cached(number) for number in range(4, 9)], only=["result"])
    v4.call("cache-flush", 1)
    assert [it["hw-address"][-1] for it in v4.call("cache-get")["arguments"]] == ["5", "6", "7", "8"]
    v4.call("cache-clear")
