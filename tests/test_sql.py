"""Leases and reservations in real PostgreSQL and MariaDB."""

import json
import signal

import pytest

from harness.backbone import recorded, relayed
from harness.base import freeze, wait_for
from harness.certificates import Authority
from harness.configs import library
from harness.daemon import nestor
from harness.databases import PASSWORD, MariaDb, Postgres
from harness.dhcp4 import NAK
from harness.dhcp6 import IA_NA, IA_PD
from harness.load import lease_rows, mac
from harness.servers import KeaServer
from harness.twins import ANY

ODD = 'it\'s; a \\ "name" -- ?'
LAST_IN_MYSQL = 2**31 - 1
PATIENT = {"max_reconnect_tries": 600, "reconnect_wait_time": 100}


@pytest.fixture(params=[Postgres, MariaDb])
def kind(request):
    return request.param


@pytest.fixture
def database(kind, cleanup, backbone):
    return cleanup(kind(backbone))


def on(database, family=4, tuning=None, **more):
    libraries = [library(database.library), library("host_cmds")]
    return relayed(family, libraries=libraries, lease_database=database.settings(**tuning or {}), **more)


def db(tmp_path, config, *arguments, family=4, **options):
    (tmp_path / "db.conf").write_text(json.dumps({f"Dhcp{family}": config}))
    return nestor("db", "-c", tmp_path / "db.conf", *arguments, **options)


def owners(server):
    return {address: lease["hw-address"] for address, lease in server.leases().items()}


def test_two_nestors_and_a_kea_never_give_an_address_twice(database, node, tmp_path):
    config = on(database.with_keas_tables(), size=3000)
    servers = [node().serve(config), node().serve(config), node(4, KeaServer).serve(config)]
    loads = [
        it.load(leases=500, first=n << 20, window=16, linger_ms=3000, record=tmp_path / f"{n}")
        for n, it in enumerate(servers)
    ]
    assert all(load.figures()["leases"] >= 500 for load in loads)
    granted = [(address, mac(client)) for n in range(3) for client, address in recorded(tmp_path / f"{n}").items()]
    assert len(dict(granted)) == len(granted)
    assert dict(granted).items() <= owners(servers[2]).items()
    wait_for(lambda: owners(servers[0]) == owners(servers[1]) == owners(servers[2]), "one view of the leases")
    assert database.sql("SELECT leases FROM lease4_stat WHERE state = 0") == [[str(len(owners(servers[2])))]]


@pytest.mark.parametrize("family", [4, 6])
def test_nestor_and_kea_serve_each_others_clients_and_read_each_others_rows(database, node, family):
    config = on(database.with_keas_tables(), family, store_extended_info=True, cache_threshold=0.0)
    servers = [node(family).serve(config), node(family, KeaServer).serve(config)]
    more = {"agent": {1: "port", 2: "line"}} if family == 4 else {"wants": (IA_NA, IA_PD)}
    clients = []
    for number, (first, second) in enumerate([servers, servers[::-1]], 1):
        client = first.client(number, **more)
        granted = client.lease().summary()
        client.twins = second
        assert (client.reboot() if family == 4 else client.rebind()).summary() == granted
        clients.append(client)
    clients[0].release()
    clients[1].decline()
    wait_for(lambda: {it["state"] for it in servers[1].leases().values()} >= {1, 3}, "the release and the decline")
    who = {"hw-address": mac(9)} | ({"client-id": "01:02"} if family == 4 else {"duid": "01:02:03", "iaid": 2**32 - 2})
    for server, last in zip(servers, "89", strict=True):
        address = f"16.1.0.{last}" if family == 4 else f"2001:db8::1:{last}"
        lease = who | {"ip-address": address, "hostname": ODD, "user-context": {"a": ODD}, "valid-lft": 2**32 - 1}
        assert server.call(f"lease{family}-add", lease | {"fqdn-fwd": True, "pool-id": 3})["result"] == 0
        assert all(it.call(f"lease{family}-add", lease)["result"] == 4 for it in servers)
    for ours, keas in zip(*(sorted(it.leases().items()) for it in servers), strict=True):
        assert ours[1] == keas[1]
    assert {it["state"] for it in servers[0].leases().values()} == {0, 1, 3}


def test_the_database_decides_over_what_a_server_remembers(database, node):
    one, other = (node().serve(on(it, size=1)) for it in [database.with_keas_tables(), database])
    first, second = one.client(1), other.client(2)
    assert first.discover()["yiaddr"] == second.discover()["yiaddr"]
    first.request()
    second.request(expect=NAK)
    second.discover(expect=None)
    first.release()
    wait_for(lambda: second.discover(expect=ANY), "the other server to notice")
    second.request()
    assert owners(one) == {"16.1.0.0": mac(2)}


def test_no_acknowledged_lease_is_lost_when_the_database_restarts_under_load(database, node, tmp_path):
    server = node().serve(on(database.with_keas_tables(), tuning=PATIENT))
    load = server.load(rate=500, window=16, patience_ms=2000, linger_ms=100, record=tmp_path / "granted")
    count = lambda: int(database.sql("SELECT count(*) FROM lease4")[0][0])  # noqa: E731

    def wait_for_more():
        goal = count() + 200
        wait_for(lambda: count() > goal, lambda: server.log)

    for stop in [database.stop, lambda: database.stop(database.abrupt)]:
        wait_for_more()
        stop()
        wait_for(lambda: server.call("status-get")["arguments"]["dhcp-state"]["disabled-by-db-connection"], "the loss")
        assert "The database is lost" in server.daemon.command("status").stdout
        database.start()
    wait_for_more()
    load.stop()
    granted = {address: mac(client) for client, address in recorded(tmp_path / "granted").items()}
    assert len(granted) == len(recorded(tmp_path / "granted")) > 500
    assert granted.items() <= owners(server).items()


def test_a_packet_that_waits_for_the_database_holds_up_no_other(cleanup, backbone, node):
    database = cleanup(MariaDb(backbone)).with_keas_tables()
    server = node().serve(on(database, multi_threading={"enable-multi-threading": False}))
    freeze(database.process)
    server.client(1).discover(expect=None)
    server.client(2).inform()
    database.process.send_signal(signal.SIGCONT)
    offers = lambda: server.call("statistic-get", {"name": "pkt4-offer-sent"})["arguments"]["pkt4-offer-sent"][0][0]  # noqa: E731
    wait_for(offers, "the first client's offer")
    server.client(3).lease()


def test_a_write_that_waits_holds_up_no_read_and_its_lost_connection_is_made_again(cleanup, backbone, node):
    database = cleanup(MariaDb(backbone)).with_keas_tables()
    server = node().serve(on(database, tuning=PATIENT))
    database.sql(
        "CREATE TRIGGER slow BEFORE INSERT ON lease4 FOR EACH ROW SET @slept = SLEEP(600 * (NEW.address % 2 = 0))"
    )
    (first := server.client(1)).discover()
    first.request(expect=None)
    sleepers = "SELECT id FROM information_schema.processlist WHERE state = 'User sleep'"
    ((writer,),) = wait_for(lambda: database.sql(sleepers), "the write to wait")
    (second := server.client(2)).discover()
    database.sql(f"KILL {writer}")
    server.daemon.wait_for_log("NESTOR_DATABASE_RECOVERED")
    second.request()
    assert owners(server) == {"16.1.0.1": mac(2)}


def test_on_fail_says_whether_the_daemon_outlives_its_database(database, node):
    database.with_keas_tables()
    *leaving, stays, waits = (
        node().serve(on(database, tuning=it))
        for it in [
            {"on_fail": "stop-retry-exit"},
            {"on_fail": "serve-retry-exit"},
            {"on_fail": "serve-retry-continue"},
            {"on_fail": "serve-retry-exit"} | PATIENT,
        ]
    )
    database.stop()
    late = node().serve(on(database, tuning=PATIENT | {"retry_on_startup": True}))
    for server in [*leaving, stays, waits]:
        server.client(1).discover(expect=None)
    for server in leaving:
        assert server.process.wait(60) == 1 and "NESTOR_DATABASE_GIVEN_UP" in server.log
    waits.daemon.wait_for_log("NESTOR_DATABASE_UNREACHABLE")
    for server in [stays, waits]:
        server.client(1).inform()
    late.client(1).inform(expect=None)
    database.start()
    for server in [stays, waits, late]:
        wait_for(lambda server=server: "NESTOR_DATABASE_RECOVERED" in server.log, "the recovery")
        server.client(1).lease()


def test_a_silent_mysql_counts_as_lost_after_its_time_out(cleanup, backbone, node):
    database = cleanup(MariaDb(backbone)).with_keas_tables()
    server = node().serve(on(database, tuning=PATIENT | {"read_timeout": 3, "connect_timeout": 10}))
    with backbone.without(server):
        server.client(1).discover(expect=None)
        wait_for(lambda: "no answer in 3 s" in server.log, lambda: server.log)
    wait_for(lambda: "NESTOR_DATABASE_RECOVERED" in server.log, lambda: server.log)
    server.client(1).lease()


def test_a_commit_moves_live_leases_and_is_vetoed_by_a_database_that_cannot_be_used(database, node):
    server = node().serve(relayed(4))
    client = server.client(1)
    client.lease()
    change = lambda config: server.call("config-set", server.document(config))  # noqa: E731
    assert "has no tables" in change(on(database))["text"]
    database.with_keas_tables().sql("UPDATE schema_version SET version = version + 1")
    assert "and Nestor works on Kea's schema" in change(on(database))["text"]
    database.sql("UPDATE schema_version SET version = version - 1")
    refusal = change(on(database, tuning={"password": "wrong"}))
    assert refusal["result"] == 1 and "/lease-database: cannot use the" in refusal["text"]
    assert change(on(database))["result"] == 0
    wait_for(lambda: database.sql("SELECT count(*) FROM lease4") == [["1"]], "the live lease")
    server.client(2).lease()
    assert change(relayed(4))["result"] == 0 and PASSWORD not in server.log
    server.kill()
    assert set(owners(server.serve(relayed(4))).values()) == {mac(1), mac(2)}


def test_tls_takes_the_certificates_of_both_sides(kind, cleanup, backbone, node, tmp_path):
    authority = Authority(tmp_path)
    database = cleanup(kind(backbone, authority.settings())).with_keas_tables()
    tls = dict(
        zip(
            ["trust_anchor", "cert_file", "key_file"],
            map(str, [authority.certificate, *authority.issue("dhcp")]),
            strict=True,
        )
    )
    server = node().serve(on(database, tuning=tls))
    server.client(1).lease()
    for bad in [{}, tls | {"trust_anchor": str(Authority(tmp_path, "stranger").certificate)}]:
        assert "cannot use the" in server.call("config-set", server.document(on(database, tuning=bad)))["text"]


def test_nestor_db_makes_tables_and_moves_leases(database, backbone, node, tmp_path):
    with backbone.entered():
        assert "has no schema" in db(tmp_path, on(database), "version", check=False).stdout
        assert "now has Nestor's schema 1" in db(tmp_path, on(database), "init").stdout
        assert "now" not in db(tmp_path, on(database), "init").stdout
        (tmp_path / "in.csv").write_text(lease_rows(range(600), LAST_IN_MYSQL))
        for count in (600, 0):
            assert f"stored {count} of 600" in db(tmp_path, on(database), "load", tmp_path / "in.csv").stdout
        db(tmp_path, on(database), "dump", tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == lease_rows(range(600), LAST_IN_MYSQL)
    for family in (4, 6):
        server = node(family).serve(on(database, family, hosts_databases=[database.settings()]))
        host = {"subnet-id": 1, "hw-address": mac(1 << 10), "option-data": [{"code": 200, "data": "AB"}]}
        assert server.call("reservation-add", {"reservation": host})["result"] == 0
        server.client(200).lease()
        with server.host.entered():
            assert (
                f"wrote {600 if family == 4 else 1} "
                in server.daemon.command("db", "dump", tmp_path / "out.csv").stdout
            )
    assert "\n2001:db8::1:0," in (tmp_path / "out.csv").read_text()


@pytest.mark.parametrize("family", [4, 6])
def test_reservations_are_shared_with_kea(database, node, family):
    config = on(database.with_keas_tables(), family, hosts_databases=[database.settings()], reservations_global=True)
    servers = [node(family).serve(config), node(family, KeaServer).serve(config)]
    at = "16.1.0.{}".format if family == 4 else "2001:db8::1:{}".format
    code, text, raw = (6, "16.0.0.53", "10000035") if family == 4 else (23, "::53", "0" * 30 + "53")

    def host(number):
        own = {
            "hw-address": mac(number),
            "ip-address": at(number - 1),
            "next-server": "16.0.0.9",
            "boot-file-name": ODD,
        }
        if family == 6:
            prefixes = {"prefixes": [f"3001:{number}::/48"], "excluded-prefixes": [f"3001:{number}::/64"]}
            own = {"duid": f"00:03:00:01:{mac(number)}", "ip-addresses": [at(number - 1)]} | prefixes
        options = [{"code": code, "data": text, "always-send": True}, {"code": 200, "data": "AB", "csv-format": False}]
        return own | {"subnet-id": 1, "hostname": f"Host{number}", "client-classes": ["a", "b"], "option-data": options}

    for number, server in enumerate(servers, 1):
        assert server.call("reservation-add", {"reservation": host(number)})["result"] == 0
        assert all(it.call("reservation-add", {"reservation": host(number)})["result"] == 1 for it in servers)
    for query in [
        ("reservation-get-all", {"subnet-id": 1}),
        ("reservation-get-by-hostname", {"hostname": "host2"}),
        ("reservation-get", {"subnet-id": 1, "ip-address": at(0)}),
        ("reservation-get-page", {"limit": 1}),
    ]:
        assert servers[0].call(*query) == servers[1].call(*query)
    given = lambda reply: [reply["yiaddr"]] if family == 4 else reply.given()  # noqa: E731
    for server in servers:
        for number in (2, 1):
            reply = server.client(number).lease()
            assert (given(reply), reply.option(code).hex()) == ([at(number - 1)], raw)
    assert servers[0].call("reservation-add", {"reservation": host(3)})["result"] == 0
    assert given(servers[0].client(7).lease()) == [at(3)]
    assert servers[0].call("reservation-update", {"reservation": host(1) | {"hostname": "new"}})["result"] == 0
    assert servers[0].call("reservation-del", {"subnet-id": 1, "ip-address": at(1)})["result"] == 0
    hosts = servers[1].call("reservation-get-all", {"subnet-id": 1})["arguments"]["hosts"]
    assert sorted(it["hostname"] for it in hosts) == ["Host3", "new"]
    guarded = config | {"hosts-databases": [database.settings(readonly=True)]}
    assert servers[0].call("config-set", servers[0].document(guarded))["result"] == 0
    third = {"subnet-id": 1, "ip-address": at(2)}
    for change in [("reservation-add", {"reservation": host(5)}), ("reservation-del", third)]:
        assert "readonly" in servers[0].call(*change)["text"]
    assert servers[0].call("reservation-get", third)["arguments"]["hostname"] == "Host3"


def test_leases_that_move_to_a_database_wait_for_it_and_replace_its_older_rows(database, node):
    server = node().serve(on(database.with_keas_tables(), size=1))
    first = server.client(1)
    first.lease()
    first.release(unicast=False)
    wait_for(lambda: database.sql("SELECT state FROM lease4") == [["3"]], "the release")
    assert server.call("config-set", server.document(relayed(4, size=1)))["result"] == 0
    wait_for(lambda: server.client(2).discover(expect=ANY), "the address to be free")
    server.client(2).lease()
    database.stop()
    patient = on(database, size=1, tuning=PATIENT | {"retry_on_startup": True})
    assert server.call("config-set", server.document(patient))["result"] == 0
    database.start()
    wait_for(lambda: database.sql("SELECT state FROM lease4") == [["0"]], "the live lease")
    assert owners(server) == {"16.1.0.0": mac(2)}
