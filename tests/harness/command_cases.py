"""Kea's commands, with good and bad arguments. Each script takes `c`, which sends one, and the family's words."""

from types import SimpleNamespace

from harness.configs import (
    NO_RECLAMATION,
    client_class,
    definition,
    host,
    network,
    option,
    pd_pool,
    pool4,
    pool6,
    settings,
)

WORDS = {
    4: SimpleNamespace(f=4, at="192.0.2.{}".format, other="10.0.0.9", alien="2001:db8:1::9", new="198.51.100.0/24"),
    6: SimpleNamespace(
        f=6, at="2001:db8:1::{}".format, other="2001:db8:2::9", alien="192.0.2.9", new="2001:db8:9::/64"
    ),
}
SHARED = NO_RECLAMATION | {"client-classes": [client_class("a", "member('ALL')"), client_class("b", "member('a')")]}
CONFIGS = {
    4: SHARED
    | network({"id": 2, "subnet": "10.0.0.0/8"}, valid_lifetime=50)
    | settings(
        option_def=[definition("foo", 222, "uint8")],
        reservations=[{"duid": "010203", "hostname": "global"}],
        subnet4=[
            settings(
                id=1,
                subnet="192.0.2.0/24",
                comment="office",
                pools=[pool4(10, 19), {"pool": "192.0.2.64/28", "pool-id": 3}],
                option_data=[option("routers", "192.0.2.1")],
                reservations=[host(1, ip_address="192.0.2.5", hostname="one"), {"client-id": "'abc'"}],
            )
        ],
    ),
    6: SHARED
    | network({"id": 2, "subnet": "2001:db8:2::/64"}, valid_lifetime=50)
    | settings(
        server_id={"type": "EN", "enterprise-id": 1, "identifier": "01", "persist": False},
        option_def=[definition("foo", 222, "uint8")],
        reservations=[{"duid": "010203", "hostname": "global"}],
        subnet6=[
            settings(
                id=1,
                subnet="2001:db8:1::/64",
                comment="office",
                pools=[pool6(0x10, 0x1F), pool6(0x41, 0x43)],
                pd_pools=[pd_pool("3000::", 48, 56)],
                option_data=[option(23, "2001:db8::1")],
                reservations=[
                    host(1, ip_addresses=["2001:db8:1::5"], prefixes=["3001::/56"], hostname="one"),
                    {"duid": "'abc'"},
                ],
            )
        ],
    ),
}


def lease(w, number, **more):
    who = {"hw-address": f"02:00:00:00:00:{number}"} if w.f == 4 else {"duid": f"00:03:00:01:{number}", "iaid": 7}
    return {"ip-address": w.at(number), "expire": 4000000000} | who | settings(**more)


def without(arguments, key):
    return {name: value for name, value in arguments.items() if name != key}


def lease_writing(c, w):
    add, update, get, delete = (f"lease{w.f}-{verb}" for verb in ["add", "update", "get", "del"])
    c(add, lease(w, 10))
    c(get, {"ip-address": w.at(10)})
    c(add, lease(w, 10))
    full = settings(client_id="01:02:03") if w.f == 4 else settings(hw_address="02:00:00:00:00:11", preferred_lft=90)
    full |= settings(subnet_id=1, valid_lft=100, hostname="Name.Example", fqdn_fwd=True, fqdn_rev=True, pool_id=4)
    c(add, lease(w, 11, user_context={"a": [1, "x,y"]}, comment="note") | full)
    c(get, {"ip-address": w.at(11)})
    for state in range(6):
        c(add, lease(w, 20 + state, state=state))
        c(get, {"ip-address": w.at(20 + state)})
    for key in sorted(lease(w, 12).keys() - {"expire"}):
        c(add, without(lease(w, 12), key))
    for bad in [
        *({"ip-address": it} for it in ["x", w.alien, 5, w.new.split("/")[0]]),
        *({"subnet-id": it} for it in [2, 99, -1, "1"]),
        *({key: "x"} for key in ["valid-lft", "expire", "fqdn-fwd", "user-context", "state", "pool-id"]),
        *[{"expire": 0}, {"expire": -5}, {"hostname": 5}, {"fqdn-fwd": True}, {"comment": 5}, {"valid-lft": -1}],
        {"hw-address": "zz"},
        {"client-id" if w.f == 4 else "duid": "01"},
    ]:
        c(add, lease(w, 12) | bad)
        c(delete, {"ip-address": w.at(12)})
    c(add, lease(w, 13, subnet_id=0, unknown=1))
    c(add, lease(w, 14) | {"ip-address": w.other})
    c(get, {"ip-address": w.other})
    c(update, lease(w, 15))
    c(update, lease(w, 15, force_create=True))
    c(update, lease(w, 15, force_create="x"))
    c(update, lease(w, 11, hostname="other"))
    c(update, lease(w, 11, subnet_id=99))
    c(f"lease{w.f}-get-all")
    c(f"stat-lease{w.f}-get")
    for name in [delete, delete, get]:
        c(name, {"ip-address": w.at(10)})
    for name in [add, update, get, delete, f"lease{w.f}-write"]:
        for bad in [..., [], {}, {"ip-address": "x"}, {"ip-address": w.alien}]:
            c(name, bad)
    for text in [w.at(11), w.at(10), "x"]:
        c(f"lease{w.f}-resend-ddns", {"ip-address": text})
    c(f"lease{w.f}-wipe", {"subnet-id": 2})
    c(f"lease{w.f}-wipe", {"subnet-id": 2})
    c(f"lease{w.f}-wipe", {"subnet-id": "x"})
    c(f"lease{w.f}-wipe")
    c(f"lease{w.f}-get-all")
    for verb, arguments in [("get-all", ...), ("get", {"ip-address": w.alien}), ("add", lease(WORDS[10 - w.f], 10))]:
        c(f"lease{10 - w.f}-{verb}", arguments, differs="other-family")


def lease_finding(c, w):
    name = f"lease{w.f}"
    own = {"client-id": "01:02:03"} if w.f == 4 else {}
    c(f"{name}-get-page", {"from": "start", "limit": 2})
    for number in [13, 11, 12]:
        c(f"{name}-add", lease(w, number, hostname=f"host{number % 2}") | (own if number == 11 else {}))
    c(f"{name}-add", lease(w, 11) | own | {"ip-address": w.other})
    for subnets in [[1], [2, 1], [9], [], 1, ["x"]]:
        c(f"{name}-get-all", {"subnets": subnets})
    c(f"{name}-get-all", {})
    for start, limit in [("start", 2), (w.at(11), 1), (w.at(13), 9), ("x", 1), (w.alien, 1), ("start", 0), (1, 1)]:
        c(f"{name}-get-page", {"from": start, "limit": limit})
    for bad in [..., {"from": "start"}, {"limit": 1}, {"from": "start", "limit": "1"}]:
        c(f"{name}-get-page", bad)
    for hostname in ["HOST1", "none", "", 5]:
        c(f"{name}-get-by-hostname", {"hostname": hostname})
    keys = {"hw-address": "02:00:00:00:00:11", "client-id": "01:02:03"} if w.f == 4 else {"duid": "00:03:00:01:11"}
    for key, value in keys.items():
        for it in [value, "09:09:09:09", "", "zz", 5]:
            c(f"{name}-get-by-{key}", {key: it})
        c(f"{name}-get-by-{key}", {key: value.replace(":", "")}, differs=key == "hw-address" and "lenient-arguments")
        c(f"{name}-get-by-{key}")
    for kind, value in (
        {"hw-address": "02:00:00:00:00:11", "duid": "01:02:03", "address": "x", "x": "1"} | keys
    ).items():
        query = {"identifier-type": kind, "identifier": value, "subnet-id": 2, "iaid": 7}
        for arguments in [query, query | {"subnet-id": 9}, without(query, "subnet-id"), without(query, "iaid")]:
            c(f"{name}-get", arguments)
        c(f"{name}-del", query)


def prefix_leases(c, w):
    prefix = lease(WORDS[6], 10, type="IA_PD", prefix_len=56, subnet_id=1) | {"ip-address": "3000:0:0:100::"}
    if w.f == 4:
        return c("lease6-bulk-apply", {"leases": [prefix]}, differs="other-family")
    for bad in [{"prefix-len": 129}, {"prefix-len": 0}, {"type": "x"}, {"ip-address": "3000::1"}, {"state": 1}, {}]:
        c("lease6-add", prefix | bad)
    for missing in ["subnet-id", "prefix-len"]:
        c("lease6-add", without(prefix, missing) | {"ip-address": "3000:0:0:200::"})
    c("lease6-add", lease(w, 11, type="IA_TA"))
    c("lease6-add", lease(w, 12, prefix_len=64))
    for kind in [{}, {"type": "IA_PD"}, {"type": "2"}, {"type": "IA_NA"}, {"type": "x"}]:
        c("lease6-get", {"ip-address": "3000:0:0:100::"} | kind)
        c("lease6-get", {"identifier-type": "duid", "identifier": prefix["duid"], "iaid": 7, "subnet-id": 1} | kind)
    c("lease6-get-all")
    c("stat-lease6-get")
    c("lease6-del", {"ip-address": "3000:0:0:100::"})
    c("lease6-bulk-apply", {"leases": [lease(w, 13), prefix | {"hostname": "new"}]})
    c("lease6-bulk-apply", {"deleted-leases": [lease(w, 13), lease(w, 14)], "leases": [lease(w, 15)]})
    c("lease6-bulk-apply", {"deleted-leases": [lease(w, 14)]})
    c("lease6-bulk-apply", {"leases": [lease(w, 16), lease(w, 17, subnet_id=99)]})
    c("lease6-bulk-apply", {"leases": [lease(w, 18), {"ip-address": "x"}]})
    for bad in [..., {}, {"leases": 1}, {"deleted-leases": 1}, {"leases": []}]:
        c("lease6-bulk-apply", bad)
    c("lease6-get-all")


def reservations(c, w):
    memory = {"operation-target": "memory"}
    address = lambda text: {"ip-address": text} if w.f == 4 else {"ip-addresses": [text]}  # noqa: E731
    new = host(2, subnet_id=1, hostname="Two", client_classes=["a"], user_context={"x": 1}) | address(w.at(6))
    new |= {"option-data": [option("foo", "7")]}
    by_id = {"subnet-id": 1, "identifier-type": "hw-address", "identifier": "02:00:00:00:00:02"}
    by_address = {"subnet-id": 1, "ip-address": w.at(6)}
    for reservation in [new, new, host(3, subnet_id=0), host(4, subnet_id=2), host(2, subnet_id=2, hostname="two")]:
        c("reservation-add", {"reservation": reservation} | memory)
    for bad in [{"subnet-id": 99}, address(w.other), {"unknown": 1}, {"duid": "01:02:03"}]:
        c("reservation-add", {"reservation": host(5, subnet_id=1) | bad} | memory)
    c("reservation-add", {"reservation": host(5)} | memory)
    c("reservation-add", {"reservation": host(6, subnet_id=2)}, differs="reservations-without-database")
    c(
        "reservation-del",
        by_id | {"subnet-id": 2, "identifier": "02:00:00:00:00:06"},
        differs="reservations-without-database",
    )
    c("reservation-add", {"reservation": host(5, subnet_id=1), "operation-target": "x"})
    c("reservation-add", {"reservation": host(5, subnet_id=1), "operation-target": "database"})
    for query in [
        by_id,
        by_address,
        by_id | {"subnet-id": 0},
        by_id | {"subnet-id": 99},
        by_address | {"subnet-id": 2},
    ]:
        c("reservation-get", query)
    for bad in [{"identifier-type": "x"}, {"identifier": "zz"}, {"subnet-id": "1"}, {"operation-target": "database"}]:
        c("reservation-get", by_id | bad)
    c(
        "reservation-get",
        {"subnet-id": 1, "identifier-type": "duid" if w.f == 6 else "client-id", "identifier": "'abc'"},
    )
    c("reservation-get", {"subnet-id": 1, "ip-address": "3001::" if w.f == 6 else w.alien})
    for subnet in [0, 1, 99, "x"]:
        c("reservation-get-all", {"subnet-id": subnet})
        c("reservation-get-by-hostname", {"subnet-id": subnet, "hostname": "two"})
        c("reservation-get-by-address", {"subnet-id": subnet, "ip-address": w.at(6)})
    for hostname in ["TWO", "none", ""]:
        c("reservation-get-by-hostname", {"hostname": hostname})
    for text in [w.at(6), w.at(7), w.alien, "x"]:
        c("reservation-get-by-address", {"ip-address": text})
    for query in [without(by_id, "subnet-id"), by_id, {"identifier-type": "duid", "identifier": "09:09:09"}]:
        c("reservation-get-by-id", query)
    for scope in [{"subnet-id": 1}, {}]:
        c("reservation-get-page", scope | {"limit": 100})
        c("reservation-get-page", lambda page, scope=scope: scope | {"limit": 100} | page["next"])
        c("reservation-get-page", scope | {"limit": 2}, ignored=["/arguments/hosts/"])
        c(
            "reservation-get-page",
            lambda page, scope=scope: scope | {"limit": 2} | page["next"],
            ignored=["/arguments/hosts/"],
        )
    for bad in [
        {"limit": 0},
        {"limit": 1, "from": "x"},
        {"limit": 1, "subnet-id": 99},
        {"limit": 1, "source-index": 5},
    ]:
        c("reservation-get-page", bad)
    # Kea's DHCPv6 server crashes on these.
    for number in [2, 9] if w.f == 4 else []:
        c("reservation-update", {"reservation": host(number, subnet_id=1, hostname="new")} | memory)
    c("reservation-get", by_id)
    for query in [by_id, by_id, by_address | {"ip-address": w.at(5)}, by_address, by_id | {"subnet-id": 99}]:
        c("reservation-del", query | memory)
    c("reservation-get-all", {"subnet-id": 1})
    for number in [7, 8]:
        c("reservation-add", {"reservation": host(number, subnet_id=1) | address(w.at(7))} | memory)
    for verb in [
        "add",
        "update",
        "del",
        "get",
        "get-all",
        "get-page",
        "get-by-id",
        "get-by-hostname",
        "get-by-address",
    ]:
        c(f"reservation-{verb}")
        c(f"reservation-{verb}", {})


def subnets(c, w):
    key = f"subnet{w.f}"
    first = w.new.split("/")[0].removesuffix("0")
    pools = [{"pool": f"{first}20 - {first}29"}, {"pool": f"{first}30 - {first}39"}]
    new = {"id": 9, "subnet": w.new, "pools": pools[:1], "option-data": [option("foo", "1")]}
    for query in [{"id": 1}, {"id": 2}, {"id": 9}, {"subnet": w.new}, {"subnet": "x"}, {"id": "x"}]:
        c(f"{key}-get", query)
    c(f"{key}-get", {"id": 1, "subnet": w.new})
    for bad in [{"id": 1}, {"id": 0}, {"subnet": "x"}, {"reservations": []}, {"pools": [{"pool": "x"}]}, {"x": 1}]:
        c(f"{key}-add", {key: [new | bad]})
        c(f"{key}-del", {"id": 9})
    for entries in [[], [new, new], new, [1], [without(new, "id")], [new], [new], [new | {"id": 8}]]:
        c(f"{key}-add", {key: entries})
    c(f"{key}-get", {"subnet": w.new})
    c(f"{key}-list")
    c(f"{key}-update", {key: [new | {"valid-lifetime": 77, "renew-timer": 7, "client-classes": ["a"]}]})
    c(f"{key}-update", {key: [new | {"id": 8}]})
    c(f"{key}-update", {key: [new | {"reservations": []}]})
    c(f"{key}-get", {"id": 9})
    core = {"id": 9, "subnet": w.new}
    delta = core | {"pools": pools[1:], "option-data": [option("foo", "2")], "rebind-timer": 9}
    for verb, entry in [
        ("add", delta),
        ("add", core | {"pools": [pools[0] | {"option-data": [option("foo", "3")]}], "renew-timer": 8}),
        ("del", core | {"pools": pools[1:], "option-data": [option("foo", "2")], "renew-timer": 8}),
    ]:
        c(f"{key}-delta-{verb}", {key: [entry]})
        c(f"{key}-get", {"id": 9})
    c(f"{key}-delta-del", {key: [core | {"option-data": [option("foo")]}]}, differs="lenient-arguments")
    for verb in ["add", "del"]:
        for entry in [core | {"id": 8}, {"id": 9}, core | {"reservations": []}]:
            c(f"{key}-delta-{verb}", {key: [entry]})
    for number in [1, 2]:
        prefix = c(f"{key}-get", {"id": number})["arguments"][key][0]["subnet"]
        c(f"{key}-update", {key: [{"id": number, "subnet": prefix}]})
        c(f"{key}-get", {"id": number}, differs=number == 2 and "inheritance-after-commands")
        c("reservation-get-all", {"subnet-id": number})
    for number in [9, 9, "x", 2, 1]:
        c(f"{key}-del", {"id": number})
    c(f"{key}-list")
    c(f"network{w.f}-get", {"name": "floor"})
    for verb in ["add", "update", "del", "get", "delta-add", "delta-del", "select-test"]:
        c(f"{key}-{verb}")
        c(f"{key}-{verb}", {})
    c(f"subnet{10 - w.f}-list", differs="other-family")


def subnet_selection(c, w):
    name, key = f"subnet{w.f}-select-test", f"subnet{w.f}"
    relay = "203.0.113.1" if w.f == 4 else "2001:db8:77::1"
    more = {"relay": {"ip-addresses": [relay]}, "client-classes": ["a"]} | ({"interface-id": "x"} if w.f == 6 else {})
    c(f"{key}-add", {key: [{"id": 9, "subnet": w.new} | more]})
    for how in ["address", "relay", "local", "remote", "link", "subnet"]:
        for value in [w.at(1), w.other, relay, w.alien, 5]:
            c(name, {how: value})
        c(name, {how: relay, "classes": ["a"]})
    for query in [{"interface": "lo"}, {"interface": "none"}, {"classes": 1}, {"x": 1}]:
        c(name, query)
    c(name, {"interface-id": "78", "link": relay, "classes": ["a"]})


def networks(c, w):
    name, key = f"network{w.f}", f"subnet{w.f}"
    new = {"name": "attic", "valid-lifetime": 60, key: [{"id": 9, "subnet": w.new}]}
    c(f"{name}-list")
    for entries in [[], [{}], [new | {"name": "floor"}], [new], [new]]:
        c(f"{name}-add", {"shared-networks": entries})
    for it in ["attic", "none", 5]:
        c(f"{name}-get", {"name": it})
    for verb in ["add", "del"]:
        for network_name, number in [
            ("attic", 1),
            ("attic", 1),
            ("attic", 2),
            ("attic", 8),
            ("none", 1),
            ("attic", "x"),
        ]:
            c(f"{name}-subnet-{verb}", {"name": network_name, "id": number})
        c(f"{key}-list")
    c(f"{name}-del", {"name": "attic", "subnets-action": "x"})
    c(f"{name}-del", {"name": "attic"})
    c(f"{name}-del", {"name": "attic"})
    c(f"{name}-del", {"name": "floor", "subnets-action": "delete"})
    c(f"{name}-list")
    c(f"{key}-list", differs=w.f == 6 and "deleted-network")
    c(f"{key}-get", {"id": 9}, differs=w.f == 6 and "deleted-network")
    for verb in ["add", "del", "get", "subnet-add", "subnet-del"]:
        c(f"{name}-{verb}")
        c(f"{name}-{verb}", {})


def classes(c, w):
    new = client_class("c", "member('b')", option_data=[option("foo", "1")], valid_lifetime=9)
    for entries in [[new], [new], [], [new, new], [{}], [client_class("d", "member('e')")], [client_class("d", "(")]]:
        c("class-add", {"client-classes": entries})
    c(
        "class-add",
        {"client-classes": [client_class("t", template_test="option[77].hex", only_in_additional_list=True)]},
    )
    c("class-list")
    for entry in [client_class("b", "not member('a')"), client_class("none"), client_class("b", "member('c')")]:
        c("class-update", {"client-classes": [entry]})
    for name in ["b", "c", "t", "none", 5]:
        c("class-get", {"name": name})
    for name in ["b", "c", "c", "b", "a", "t"]:
        c("class-del", {"name": name})
    c("class-list")
    for verb in ["add", "update", "del", "get"]:
        c(f"class-{verb}")
        c(f"class-{verb}", {})


def statistics(c, w):
    unit = "addresses" if w.f == 4 else "nas"
    assigned, received = f"subnet[1].assigned-{unit}", f"pkt{w.f}-received"
    for name in [received, f"subnet[1].total-{unit}", "none", "", 5]:
        c("statistic-get", {"name": name})
    for name in [received, "none"]:
        c("statistic-reset", {"name": name})
        c("statistic-sample-count-set", {"name": name, "max-samples": 5})
        c("statistic-sample-age-set", {"name": name, "duration": 5})
        c("statistic-remove", {"name": name})
        c("statistic-get", {"name": name})
    for verb, key in [("count", "max-samples"), ("age", "duration")]:
        for value in [100, 0, "x"]:
            c(f"statistic-sample-{verb}-set-all", {key: value})
        c(f"statistic-sample-{verb}-set", {"name": assigned})
    for verb in [
        "get",
        "reset",
        "remove",
        "sample-count-set",
        "sample-age-set",
        "sample-count-set-all",
        "sample-age-set-all",
    ]:
        c(f"statistic-{verb}")
        c(f"statistic-{verb}", {})
    c(f"lease{w.f}-add", lease(w, 10))
    c("statistic-get", {"name": assigned})
    first, last = "first-subnet-id", "last-subnet-id"
    for query in [{}, {"subnet-id": 2}, {"subnet-id": 9}, {"subnet-id": 0}, {"subnet-id": "x"}, [], {"x": 1}]:
        c(f"stat-lease{w.f}-get", query)
    for span in [{first: 1, last: 9}, {first: 2, last: 1}, {first: 5, last: 9}, {first: 1}, {first: 0, last: 1}, 1]:
        c(f"stat-lease{w.f}-get", {"subnet-range": span})
    c(f"stat-lease{w.f}-get", {"subnet-range": {first: 1, last: 2}, "subnet-id": 1})
    c("statistic-reset-all")
    c("statistic-get", {"name": assigned}, differs="reset-of-gauges")
    c("statistic-remove-all")
    c("statistic-get-all")


def server(c, w):
    section = f"Dhcp{w.f}"
    for name in ["server-tag-get", "version-get", "build-report", "status-get", "config-hash-get", "x"]:
        c(name)
    c("list-commands", differs="other-family")
    for arguments in [{"max-period": 100}, {"origin": "user"}, {"origin": "ha-partner"}, {"origin-id": 2002}, ...]:
        c("dhcp-disable", arguments)
        c("status-get")
    for arguments in [{"origin-id": 2002}, {"origin": "ha-partner"}, ...]:
        c("dhcp-enable", arguments)
        c("status-get")
    for bad in [{"max-period": 0}, {"max-period": "x"}, {"origin": "x"}, {"origin-id": "x"}, []]:
        c("dhcp-disable", bad)
        c("dhcp-enable", bad)
    c(f"lease{w.f}-add", lease(w, 10, expire=1000000000))
    for arguments in [{"remove": False}, {"remove": "x"}, ...]:
        c("leases-reclaim", arguments)
        c(f"lease{w.f}-get-all")
    c(f"lease{w.f}-add", lease(w, 11, expire=1000000000))
    c("leases-reclaim", {"remove": True})
    c(f"lease{w.f}-get", {"ip-address": w.at(11)})

    def changed(**members):
        return lambda whole: {section: whole[section] | settings(**members)}

    for name in ["config-test", "config-set"]:
        c("config-get")
        for bad in [..., {}, {section: 1}, changed(x=1), lambda whole: changed()(whole) | {"x": 1}]:
            c(name, bad)
        c(name, changed(server_tag="east"))
        c("server-tag-get")
    c("config-get")
    c("config-test", lambda whole: whole, differs="lenient-arguments")
    c("config-write", {"filename": "copy.conf"})
    for arguments in [{"filename": 5}, {"filename": "/etc/x"}, {"filename": "../x"}]:
        c("config-write", arguments)
    c("config-reload")
    c("server-tag-get")
    for bad in [{"exit-value": "x"}, []]:
        c("shutdown", bad)
    c("shutdown", {"exit-value": 3})


SCRIPTS = [lease_writing, lease_finding, prefix_leases, reservations, subnets, subnet_selection, networks, classes]
SCRIPTS += [statistics, server]
