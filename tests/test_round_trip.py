"""Kea JSON to YANG and back loses nothing, as judged by an independent comparison and by Kea itself."""

import json

import pytest

from harness.daemon import nestor
from harness.generated import Generator
from harness.kea import EXAMPLES, keywords
from harness.meaning import meaning, parse, without_added_keys
from harness.network import connect

FILES = sorted(str(path.relative_to(EXAMPLES)) for path in EXAMPLES.glob("kea[46]/*.json"))
# These have a password that Kea forbids, or libraries that are not where they say. Kea must load all the others.
KEA_CANNOT_LOAD = ("all-keys", "comments", "config-backend", "ha-", "hooks", "mysql-", "pgsql-")


def round_trip(file, folder, form):
    between = folder / "between"
    between.write_text(nestor("convert", file, "--to", form).stdout)
    return json.loads(nestor("convert", between, "--to", "kea-json").stdout)


def assert_nothing_lost(original, copy):
    assert without_added_keys(meaning(copy), meaning(original)) == meaning(original)


@pytest.fixture
def config_get(kea):
    """Kea's view of a config, or None if it does not load it."""

    def ask(config):
        [(section, server)] = config.items()
        reference = kea(int(section[-1]))
        connect(reference.host, "eth0", ["192.0.2.1/24", "2001:db8:1::1/64", "3001::2/64"], reference.host, "eth1")
        sockets = [server["control-socket"]] if "control-socket" in server else server.get("control-sockets", [])
        names = [socket["socket-name"] for socket in sockets if socket["socket-type"] == "unix"]
        if not names:
            names = ["socket"]
            server = server | {"control-sockets": [*sockets, {"socket-type": "unix", "socket-name": "socket"}]}
        view = reference.config_get(json.dumps({section: server}), names[0])
        print(reference.output)
        return json.loads(json.dumps(view).replace(reference.inside, ""))

    return ask


def test_all_of_keas_examples_are_here():
    assert len(FILES) == 54


def keys_of(value):
    members = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return set(value if isinstance(value, dict) else ()).union(*map(keys_of, members))


@pytest.mark.parametrize("family", [4, 6])
def test_keys_of_the_grammar_that_no_example_has_survive_too(family, tmp_path):
    guards = {"client-class": "old", "require-client-classes": ["old"], "ddns-use-conflict-resolution": False}
    server = {
        "client-classes": [{"name": "old", "only-if-required": True}],
        "shared-networks": [{"name": "west"} | guards],
    }
    original = {f"Dhcp{family}": server | ({"data-directory": "/srv"} if family == 6 else {})}
    (tmp_path / "kea.conf").write_text(json.dumps(original))
    assert round_trip(tmp_path / "kea.conf", tmp_path, "yang-xml") == original

    grammar = keywords(family)
    tested = keys_of([original, *(parse(file.read_text()) for file in EXAMPLES.glob(f"kea{family}/*.json"))])
    assert len(grammar) > 150 and grammar <= tested


@pytest.mark.parametrize("name", FILES)
def test_example_survives_the_round_trip(name, tmp_path, config_get):
    original = parse((EXAMPLES / name).read_text())
    copy = round_trip(EXAMPLES / name, tmp_path, "yang-xml")
    assert_nothing_lost(original, copy)
    assert round_trip(EXAMPLES / name, tmp_path, "yang-json") == copy

    view = config_get(original)
    assert (view is None) == name.split("/")[1].startswith(KEA_CANNOT_LOAD)
    assert config_get(copy) == view


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("family", [4, 6])
def test_generated_config_survives_the_round_trip(family, seed, tmp_path, config_get):
    original = Generator(family, seed).config()
    file = tmp_path / "kea.conf"
    file.write_text(json.dumps(original, indent=1))
    copy = round_trip(file, tmp_path, "yang-xml" if seed % 2 else "yang-json")
    assert_nothing_lost(original, copy)

    view = config_get(original)
    assert view is not None
    assert config_get(copy) == view
