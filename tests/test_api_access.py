"""Who gets in to Kea's commands: sockets, TLS, passwords and roles."""

import json
import socket
import ssl

import pytest

from harness.api import hooks, message, post, send, send_bytes
from harness.base import NESTOR
from harness.certificates import Authority
from harness.daemon import nestor
from harness.kea import EXAMPLES, KEA_ROOT

VERSION = message("version-get")


@pytest.fixture
def configure(daemon, tmp_path):
    """Imports a DHCPv4 server with these sockets, or a control agent."""

    def load(*sockets, agent=None, check=True, libraries=()):
        server = {"control-sockets": sockets, "hooks-libraries": libraries}
        (tmp_path / "kea.conf").write_text(json.dumps({"Control-agent": agent} if agent else {"Dhcp4": server}))
        return daemon.command("import", tmp_path / "kea.conf", check=check)

    return load


def rbac(method, **parameters):
    return [{"library": "/opt/libdhcp_rbac.so", "parameters": {"assign-role-method": method} | parameters}]


def test_kea_shell_and_ctl_drive_it_over_https(configure, server, kea):
    shell = kea(4)
    authority = Authority(shell.folder)
    authority.issue("operator")
    (shell.folder / "secret").write_text("pass word")
    clients = {"type": "basic", "directory": str(shell.folder), "clients": [{"user": "op", "password-file": "secret"}]}
    configure(libraries=hooks())
    configure(agent=authority.settings() | {"control-sockets": {"dhcp4": {}}, "authentication": clients})

    def flags(folder):
        files = {"ca": "authority.crt", "cert": "operator.crt", "key": "operator.key", "auth-password-file": "secret"}
        return [*(f"--{flag}={folder}/{name}" for flag, name in files.items()), "--auth-user=op", "--service=dhcp4"]

    arguments = '"subnet4": [{"id": 9, "subnet": "10.9.0.0/24"}]'
    done = server.run("chroot", KEA_ROOT, "kea-shell", *flags(shell.inside), "subnet4-add", input=arguments)
    assert json.loads(done.stdout)[0]["result"] == 0, done.stderr
    assert "10.9.0.0/24" in server.run(NESTOR, "ctl", *flags(shell.folder), "subnet4-list", check=True).stdout
    assert server.run(NESTOR, "ctl", *flags(shell.folder)[:3]).returncode == 1


@pytest.mark.parametrize("required", [True, False])
def test_client_certificates(configure, server, tmp_path, required):
    authority = Authority(tmp_path)
    configure({"socket-type": "https", "cert-required": required} | authority.settings())

    def gets_in(identity):
        try:
            return post(server, VERSION, context=authority.client(identity)).status == 200
        except (ssl.SSLError, ConnectionError):
            return False

    stranger = Authority(tmp_path, "other").issue("stranger")
    assert [gets_in(it) for it in [authority.issue("known"), stranger, None]] == [True, False, not required]


def test_roles_by_certificate_as_in_keas_example(configure, server, tmp_path):
    authority = Authority(tmp_path)
    agent = json.loads(nestor("convert", EXAMPLES / "agent/rbac.json", "--to", "kea-json").stdout)["Control-agent"]
    configure(agent=agent | authority.settings() | {"control-sockets": {"dhcp4": {}}})

    def statuses(name):
        context = authority.client(authority.issue(name))
        replies = [
            post(server, message(it, service=["dhcp4"]), context=context)
            for it in ["list-commands", "config-get", "dhcp-enable"]
        ]
        return [reply.status for reply in replies], replies[0].json[0]["arguments"]

    assert statuses("kea-client") == ([200, 403, 403], ["list-commands", "status-get"])
    assert statuses("admin")[0] == [200, 200, 200]
    assert statuses("unheard-of")[0] == [200, 200, 403]


@pytest.mark.parametrize(
    ("role", "allowed"),
    [
        ({}, ""),
        ({"accept-commands": {"and": ["READ", {"not": {"commands": ["config-get"]}}]}}, "lease4-get-all"),
        (
            {"reject-commands": {"or": [{"access": "write"}, {"hook": "lease_cmds"}]}, "other-commands": "accept"},
            "config-get",
        ),
        ({"accept-commands": {"hook": ""}, "reject-commands": "WRITE"}, "config-get dhcp-enable"),
        ({"accept-commands": {"hook": ""}, "reject-commands": "WRITE", "list-match-first": "reject"}, "config-get"),
    ],
)
def test_access_lists(configure, server, role, allowed):
    clients = {"type": "basic", "clients": [{"user": "a", "password": "b"}, {"user": "c", "password": "d"}]}
    configure(
        {"socket-type": "http", "authentication": clients},
        libraries=hooks() + rbac("basic-authentication", roles=[role | {"name": "a"}]),
    )
    names = ["config-get", "dhcp-enable", "lease4-get-all"]
    assert [name for name in names if post(server, message(name), login="a:b").status == 200] == allowed.split()
    assert {post(server, message(name), login="c:d").status for name in names} == {403}


def test_role_by_address_and_the_demand_for_tls(configure, server):
    roles = [{"name": "127.0.0.1", "accept-commands": "ALL"}]
    for demand, status in [(False, 200), (True, 401)]:
        configure({"socket-type": "http"}, libraries=rbac("remote-address", roles=roles, **{"require-tls": demand}))
        assert post(server, VERSION).status == status


def test_malformed_command_gets_its_error_whatever_the_role(configure, server):
    configure({"socket-type": "http"}, libraries=rbac("remote-address"))
    assert post(server, VERSION).status == 403
    assert "unknown key" in post(server, message("version-get", argument={})).json[0]["text"]


def test_command_of_an_own_library_is_listed_found_and_given_to_a_role(stopped, server, tmp_path):
    def config(**more):
        roles = [{"name": "127.0.0.1", "accept-commands": "READ"}]
        gate = {"library": "libacme_gate.so", "parameters": {"oui": "02:00:00"}}
        libraries = [gate, *rbac("remote-address", roles=roles, **more)]
        own = {"control-sockets": [{"socket-type": "http"}], "hooks-libraries": libraries}
        return json.dumps({"Dhcp4": own})

    (tmp_path / "kea.conf").write_text(config())
    stopped.launch("-c", tmp_path / "kea.conf", program=NESTOR.parent / "examples/own-hook")
    stopped.wait_for_log("NESTOR_STARTED")
    assert "gate-get" in stopped.command("ctl").stdout and "strangers" in stopped.command("ctl", "gate-get").stdout
    assert post(server, message("gate-get")).status == 403
    stopped.command("ctl", "config-set", config(commands=[{"name": "gate-get", "access": "read"}]))
    assert post(server, message("gate-get")).json[0]["arguments"] == {"strangers": 0}


def test_commands_of_a_library_need_that_library(configure, daemon):
    configure({"socket-type": "unix", "socket-name": "control"}, libraries=hooks("stat_cmds"))
    assert [send(daemon.state / "control", it)["result"] for it in ["stat-lease4-get", "lease4-get-all"]] == [3, 2]


def test_open_listener_beyond_loopback_draws_a_warning(configure, daemon):
    exposed = {"socket-type": "http", "socket-address": "::"}
    guarded = exposed | {"authentication": {"type": "basic", "clients": [{"user": "a", "password": "b"}]}}
    assert configure(guarded).stderr == ""
    assert "anybody who can reach [::]:8000" in configure(exposed).stderr
    daemon.wait_for_log("anybody who can reach")


def test_faulty_settings_are_refused_and_the_old_sockets_stay(configure, daemon, server, tmp_path):
    configure({"socket-type": "http"})
    (tmp_path / "file").write_text("mine")
    with server.entered(), socket.create_server(("127.0.0.1", 8001)):
        for entry, cause in [
            ({"socket-type": "http", "socket-port": 8001}, "in use"),
            ({"socket-type": "https"}, "trust-anchor"),
            (
                {"socket-type": "https"} | dict.fromkeys(["trust-anchor", "cert-file", "key-file"], f"{tmp_path}/file"),
                "PEM",
            ),
            (
                {"socket-type": "http", "authentication": {"type": "basic", "clients": [{"password-file": "none"}]}},
                "none",
            ),
            ({"socket-type": "unix", "socket-name": f"{tmp_path}/file"}, "in use"),
            ({"socket-type": "unix", "socket-name": "x", "authentication": {"type": "basic"}}, "authentication"),
        ]:
            assert cause in configure(entry, check=False).stderr
    slip = rbac("remote-address", roles=[{"name": "a", "reject-commands": {"commands": ["confg-set"]}}])
    assert 'did you mean "config-set"' in configure(libraries=slip, check=False).stderr
    assert post(server, VERSION).status == 200 and (tmp_path / "file").read_text() == "mine"


def test_sockets_move_with_a_commit_and_passwords_stay_out_of_the_log(configure, daemon, server):
    configure({"socket-type": "unix", "socket-name": "first"}, {"socket-type": "http"})
    clients = {"type": "basic", "clients": [{"user": "a", "password": "hush-hush"}]}
    moved = [{"socket-type": "unix", "socket-name": "second"}, {"socket-type": "http", "authentication": clients}]
    assert post(server, message("config-set", {"Dhcp4": {"control-sockets": moved}})).json[0]["result"] == 0
    assert not (daemon.state / "first").exists() and send(daemon.state / "second", "version-get")["result"] == 0
    assert [post(server, VERSION, login=login).status for login in [None, "a:hush-hush"]] == [401, 200]
    configure(agent={"http-port": 8002, "authentication": clients})
    assert "hush-hush" not in daemon.log


def test_limits(configure, daemon):
    configure({"socket-type": "unix", "socket-name": "control"})
    deep = b'{"command": "version-get", "arguments": ' + b"[" * 200 + b"]" * 200 + b"}"
    assert json.loads(send_bytes(daemon.state / "control", deep))["result"] == 1
    for names in [["dhcp4", "dhcp4"], list("abcdefghi")]:
        assert '"service"' in send(daemon.state / "control", "version-get", service=names)["text"]
    idle = [socket.socket(socket.AF_UNIX) for _ in range(257)]
    for connection in idle:
        connection.connect(str(daemon.state / "control"))
    daemon.wait_for_log("NESTOR_API_FULL")
    for connection in idle:
        connection.close()
