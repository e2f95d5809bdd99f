"""check, convert and yang export, and files as people keep them, through to a daemon that serves them."""

import json
import time

import pytest

from harness.base import ROOT
from harness.daemon import nestor
from harness.models import leaves, pool, subnet4, v4

BROKEN = """{ "Dhcp4": {
  "subnet4": [
    { "id": 7, "subnet": "10.0.1.0/24",
      "pools": [ { "pool": "10.0.2.10 - 10.0.2.99" } ] },
    { "id": 8, "subnet": "10.0.3.0/24",
      "pools": [ { "pool": "10.0.4.10 - 10.0.4.99" } ] } ] } }
"""

# Every old form at once, for both servers.
OLD = """# Zürich office
{ "Dhcp4": { // no subnet has an id
    "interfaces-config": { "interfaces": [ "eth1", ], },
    "control-socket": { "socket-type": "unix", "socket-name": "FOLDER/control" },
    "lease-database": { "type": "memfile", "name": "FOLDER/leases.csv" },
    "reservation-mode": "all", /* the default */
    "dhcp-ddns": { "enable-updates": false, "qualifying-suffix": "lan", "always-include-fqdn": false },
    "client-classes": [ { "name": "late", "test": "member('ALL')", "only-if-required": true,
                          "option-data": [ { "name": "routers", "data": "192.0.2.7" } ] } ],
    "subnet4": [ <?include "lan.json"?>, { "subnet": "10.0.0.0/8", "relay": { "ip-address": "10.0.0.1" } } ] },
  "Dhcp6": { "interfaces-config": { "interfaces": [ "eth1" ] }, "subnet6": [
    { "subnet": "2001:db8:1::/64", "interface": "eth1", "pools": [ { "pool": "2001:db8:1::50/124" } ] } ] },
  "DhcpDdns": { "port": 53001 },
  "Control-agent": { "http-port": 8000 },
  "Logging": { "loggers": [ { "name": "kea-dhcp4", "output_options": [ { "output": "stdout" } ] } ] } }
"""
LAN = """{ "subnet": "192.0.2.0/24", "client-class": "ALL", "require-client-classes": [ "late" ],
  "pools": [ { "pool": "192.0.2.100 - 192.0.2.199" } ] }"""


@pytest.fixture
def old_file(tmp_path):
    """Saved as Windows saves it."""
    (tmp_path / "lan.json").write_text(LAN, encoding="utf-8-sig", newline="\r\n")
    (tmp_path / "old.conf").write_text(OLD.replace("FOLDER", str(tmp_path)), encoding="utf-16", newline="\r\n")
    return tmp_path / "old.conf"


@pytest.fixture
def write(tmp_path):
    def write(content, name="kea.conf"):
        file = tmp_path / name
        file.write_text(content if isinstance(content, str) else json.dumps({"Dhcp4": content}))
        return file

    return write


def test_check_passes_our_examples():
    assert nestor("check", *(ROOT / "examples").glob("*.conf"), *(ROOT / "examples").glob("*.xml")).stderr == ""


def test_check_reports_every_error_with_its_line(write):
    done = nestor("check", write(BROKEN), check=False)
    assert done.returncode == 1
    first, second = done.stderr.splitlines()
    assert "kea.conf:4:" in first and "10.0.2.10" in first
    assert "kea.conf:6:" in second and "10.0.4.10" in second


def test_check_looks_at_the_file_and_not_at_this_host(write):
    database = {"type": "memfile", "name": "/nowhere/leases.csv"}
    interfaces = {"interfaces": ["absent0"], "service-sockets-require-all": True}
    assert nestor("check", write({"lease-database": database, "interfaces-config": interfaces})).stderr == ""


def test_check_goes_on_after_a_missing_file(write, tmp_path):
    done = nestor("check", tmp_path / "absent.conf", write(BROKEN), check=False)
    assert done.returncode == 1
    assert "absent.conf" in done.stderr and "kea.conf:4:" in done.stderr


def test_check_names_the_node_in_a_yang_file(write):
    tree = v4(subnet4(1, leaves(subnet="192.0.2.0/24"), pool("192.0.3.1", "192.0.3.9")))
    done = nestor("check", write(tree, "bad.xml"), check=False)
    assert done.returncode == 1
    assert "subnet4[id='1']/pool[start-address='192.0.3.1']" in done.stderr


def test_check_refuses_a_library_that_convert_translates(write):
    file = write({"hooks-libraries": [{"library": "/opt/libother.so", "parameters": {"answer": 42}}]})
    assert "libother.so" in nestor("check", file, check=False).stderr
    assert '{"answer":42}' in nestor("convert", file, "--to", "yang-xml").stdout.replace("&quot;", '"')


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({"server-tag": "bell\u0007"}, ["server-tag", "U+0007"]),
        ({"option-data": [{"name": "no-such-option"}]}, ["no-such-option"]),
        ({"loggers": [{"name": "twin"}, {"name": "twin"}]}, ["same name"]),
    ],
)
def test_what_the_model_cannot_hold_is_an_error_that_names_it(write, config, words):
    done = nestor("convert", write(config), "--to", "yang-json", check=False)
    assert (done.returncode, done.stdout) == (1, "")
    assert all(word in done.stderr for word in ["kea.conf:1:", *words]), done.stderr


def test_control_agent_is_converted_and_checked_with_its_place(write, tmp_path):
    agent = {"Control-agent": {"http-port": 8001, "comment": "<&>"}}
    (tmp_path / "agent.xml").write_text(nestor("convert", write(json.dumps(agent)), "--to", "yang-xml").stdout)
    assert json.loads(nestor("convert", tmp_path / "agent.xml", "--to", "kea-json").stdout) == agent
    faulty = write('{"Control-agent": {\n "hooks-libraries": [{"library": "libx.so"}]}}')
    assert 'kea.conf:2:22: hook library "libx.so"' in nestor("check", faulty, check=False).stderr


def test_section_of_another_program_is_not_dropped_in_silence(write):
    section = "Netconf"
    beside = write(f'{{"Dhcp4": {{}},\n "{section}": {{}}}}')
    for done in nestor("check", beside), nestor("convert", beside, "--to", "yang-xml"):
        assert f"kea.conf:2:2: warning: the section {section} is left out" in done.stderr
    alone = nestor("convert", write(f'{{"{section}": {{}}}}'), "--to", "yang-xml", check=False)
    assert alone.returncode == 1
    assert f"kea.conf:1:2: the section {section} is not supported" in alone.stderr


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("\n{}", "2:1: the file has neither a Dhcp4 nor a Dhcp6 section"),
        ('{"Netconf": {}}', "1:2: the section Netconf is not supported"),
        ('<? include "absent" ?>', '1:1: cannot include "absent"'),
    ],
)
def test_file_with_nothing_to_serve_is_refused_with_a_place(write, text, expected):
    done = nestor("check", write(text), check=False)
    assert done.returncode == 1
    assert f"kea.conf:{expected}" in done.stderr


def test_errors_of_the_check_and_of_the_model_come_together_once_each_in_file_order(write):
    text = """{"Dhcp4": {
      "subnet4": [{"id": 1, "subnet": "10.0.0.0/8"}, {"id": 1, "subnet": "11.0.0.0/8"}],
      "server-tag": "bell\\u0007",
      "option-data": [{"name": "no-such-option"}],
      "reservations": [{"hw-address": "0a:0b"}, {"hw-address": "0a:0b"}],
      "shared-networks": [{"name": "n", "subnet4": [
        {"id": 3, "subnet": "12.0.0.0/8", "pools": [{"pool": "12.0.0.9/28"}]}]}]}}"""
    lines = nestor("check", write(text), check=False).stderr.splitlines()
    assert [line.split(":")[1] for line in lines] == ["2", "3", "4", "5", "7"], lines


def test_an_unknown_key_hides_no_other_error(write):
    text = """{"Dhcp4": {
      "hooks-libraries": [{"library": "/opt/libother.so"}, {"library": 7}, 7],
      "valid-lifetme": 60,
      "control-socket": {"socket-type": "unix", "socket-name": "/run/a", "odd": 1}},
      "DhcpDdns": {"ip-address": "nowhere"}}"""
    lines = nestor("check", write(text), check=False).stderr.splitlines()
    assert [line.split(":")[1] for line in lines] == ["2", "2", "2", "3", "4", "5"], lines
    assert "libother.so" in lines[0]


def test_each_old_form_draws_one_warning_with_its_place_and_its_modern_form(old_file):
    lines = nestor("check", old_file).stderr.splitlines()
    for place, advice in [
        ("old.conf:6:5", '"reservations-in-subnet": true'),
        ("old.conf:7:45", '"ddns-qualifying-suffix"'),
        ("old.conf:7:73", '"always-include-fqdn"'),
        ("old.conf:8:68", '"only-in-additional-list"'),
        ("old.conf:10:79", '"ip-addresses"'),
        ("old.conf:15:3", '"loggers" inside each server'),
        ("old.conf:15:52", '"output-options"'),
        ("lan.json:1:1", '"id": 1'),
        ("lan.json:1:29", '"client-classes"'),
        ("lan.json:1:52", '"evaluate-additional-classes"'),
    ]:
        assert [f"{place}: warning: " in line for line in lines if advice in line] == [True], (advice, lines)


def test_converting_an_old_file_leaves_no_form_that_kea_refuses(old_file, write):
    converted = json.loads(nestor("convert", old_file, "--to", "kea-json").stdout)
    assert [subnet["id"] for subnet in converted["Dhcp4"]["subnet4"]] == [1, 2]
    assert "no longer takes" not in nestor("check", write(json.dumps(converted))).stderr


def test_old_file_is_served_with_the_leases_that_old_kea_left(old_file, stopped, client, tmp_path):
    header = "address,hwaddr,client_id,valid_lifetime,expire,subnet_id,fqdn_fwd,fqdn_rev,hostname\n"

    def row(last, lifetime=3600):
        return f"192.0.2.{last},02:00:00:00:01:{last:x},,{lifetime},{int(time.time()) + lifetime},1,0,0,\n"

    (tmp_path / "leases.csv.2").write_text(header + row(100) + row(103))
    (tmp_path / "leases.csv.1").write_text(header + row(101) + row(103, lifetime=0))
    (tmp_path / "leases.csv").write_text(header + row(102) + row(103)[:30])
    assert stopped.start("-c", old_file).statistics()["dhcp4", "subnet[1].assigned-addresses"] == 3
    lease = client("udhcpc").bound()
    assert (lease.address, lease.variables["router"]) == ("192.0.2.103", "192.0.2.7")
    assert client("dhclient -6").bound().address == "2001:db8:1::50"


@pytest.mark.parametrize("spelling", ["0A:1B:2C:3D:4E:5F", "0a-1b-2c-3d-4e-5f", "0a1b.2c3d.4e5f", "0A1B2C3D4E5F"])
def test_reservation_is_found_however_its_mac_is_written(write, stopped, neighbour, client, spelling):
    neighbour.run("ip", "link", "set", "eth0", "address", "0a:1b:2c:3d:4e:5f", check=True)
    subnet = {"id": 1, "subnet": "192.0.2.0/24", "reservations": [{"hw-address": spelling, "ip-address": "192.0.2.9"}]}
    stopped.start("-c", write({"interfaces-config": {"interfaces": ["eth1"]}, "subnet4": [subnet]}))
    assert client("udhcpc").bound().address == "192.0.2.9"


@pytest.mark.parametrize("spelling", ["00-03-00-01-0A", "0003.0001.0a", "000300010A"])
def test_duid_is_the_same_however_it_is_written(write, spelling):
    file = write(json.dumps({"Dhcp6": {"reservations": [{"duid": "00:03:00:01:0a"}, {"duid": spelling}]}}))
    assert "duid 00:03:00:01:0a is reserved twice" in nestor("check", file, check=False).stderr


@pytest.mark.parametrize("folder", ["", "/usr/lib/x86_64-linux-gnu/kea/hooks/", "/opt/my hooks/", "../"])
def test_hook_library_is_known_by_its_file_name_in_any_folder(write, folder):
    file = write({"hooks-libraries": [{"library": f"{folder}libacme.so"}]})
    assert 'kea.conf:1:33: hook library "libacme.so" is not supported' in nestor("check", file, check=False).stderr
    assert f"{folder}libacme.so" in nestor("convert", file, "--to", "kea-json").stdout


def test_exported_modules_include_all_that_they_import(tmp_path):
    nestor("yang", "export", tmp_path / "yang")
    texts = {file.name.split("@")[0]: file.read_text() for file in (tmp_path / "yang").iterdir()}
    assert {"kea-dhcp4-server", "kea-dhcp6-server", "nestor-dhcp", "ietf-netconf"} <= set(texts)
    imported = {
        line.split()[1] for text in texts.values() for line in text.splitlines() if line.startswith("  import ")
    }
    assert imported and imported <= set(texts)
