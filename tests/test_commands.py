"""check, convert and yang export, which need no daemon."""

import json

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


def test_section_of_another_program_is_not_dropped_in_silence(write):
    done = nestor("convert", write('{"Dhcp4": {}, "DhcpDdns": {}}'), "--to", "yang-xml", check=False)
    assert done.returncode == 1
    assert "DhcpDdns" in done.stderr


def test_exported_modules_include_all_that_they_import(tmp_path):
    nestor("yang", "export", tmp_path / "yang")
    texts = {file.name.split("@")[0]: file.read_text() for file in (tmp_path / "yang").iterdir()}
    assert {"kea-dhcp4-server", "kea-dhcp6-server", "nestor-dhcp", "ietf-netconf"} <= set(texts)
    imported = {
        line.split()[1] for text in texts.values() for line in text.splitlines() if line.startswith("  import ")
    }
    assert imported and imported <= set(texts)
