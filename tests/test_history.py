"""`nestor history` and `nestor rollback`, and their RPCs."""

import json
import re
import shutil
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from harness.base import NESTOR
from harness.daemon import NESTOR_DHCP, Daemon, rows
from harness.dual_stack import both, lifetimes, serve
from harness.models import leaves, link4, nested, option, settings, subnet4, v4
from harness.pipe import Pipe
from harness.users import IETF, WRITES_DHCP4, authorized, hashed, member, rule, user

SUBNET = "/kea-dhcp4-server:config/subnet4[id='{}']"
HOST = nested("host", leaves(identifier_type="hw-address", identifier="02:00:00:00:00:01", hostname="printer"))


def history(instance):
    return json.loads(instance.command("history", "--json").stdout)


def latest(instance):
    return history(instance)[-1]["number"]


def changes(instance, number):
    listed = json.loads(instance.command("history", "--json", number).stdout)["changes"]
    return [(it["operation"], it["path"], it["old-value"], it["new-value"]) for it in listed]


def is_on_disk(instance, text):
    return any(text.encode() in file.read_bytes() for file in (instance.state / "sysrepo").glob("nestor.db*"))


def rpc(name, **inputs):
    return f'<{name} xmlns="{NESTOR_DHCP}">{leaves(**inputs)}</{name}>'


def test_every_writer_is_listed_with_its_user_and_origin(stopped):
    serve(stopped).edit(*both(6000))
    stopped.sysrepocfg_edit(*both(7000))
    config = json.loads(stopped.command("ctl", "--service", "dhcp4", "config-get").stdout)
    config = (config[0] if isinstance(config, list) else config)["arguments"]
    config["Dhcp4"]["valid-lifetime"] = 8000
    stopped.command("ctl", "--service", "dhcp4", "config-set", json.dumps(config))
    stopped.command("user add", "ann", "--key", f"{stopped.key}.pub")
    stopped.sysrepocfg_edit(member("read-only", "ann"))
    stopped.stop()
    stopped.sysrepocfg_edit(*both(9000))
    stopped.command("user remove", "ann")

    commits = history(stopped)
    assert [it["number"] for it in commits] == list(range(1, len(commits) + 1))
    assert all(re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ", it["time"]) for it in commits)
    authors = [(it["user"], it["origin"]) for it in commits]
    assert authors[0] == ("root", "import")
    later = [("admin", "netconf"), ("root", "sysrepo"), ("root", "kea-api"), ("root", "user"), ("root", "sysrepo")]
    assert authors[-7:] == [*later, ("root", "sysrepo"), ("root", "user")]
    table = stopped.command("history").stdout.splitlines()
    assert table[0].split() == ["NUMBER", "TIME", "USER", "ORIGIN"] and len(table) == len(commits) + 1


def test_a_refused_or_empty_edit_and_a_save_are_no_commits(daemon, admin):
    admin.change(v4(link4(1, "10.0.1"))).accepted()
    before = history(daemon)
    admin.change(v4(link4(1, "10.0.1"))).accepted()
    assert admin.change(v4(link4(2, "10.0.1"))).tag == "invalid-value"
    admin.change(v4(link4(2, "10.0.2")), target="candidate").accepted()
    daemon.netconf.copy_config(source="running", target="startup")
    assert history(daemon) == before


def test_one_commit_shows_its_old_and_new_values(daemon, admin):
    admin.change(v4(*(link4(it, f"10.0.{it}", leaves(valid_lifetime=600)) for it in (1, 2, 3)))).accepted()
    admin.change(v4(subnet4(2, HOST))).accepted()
    host = SUBNET.format(2) + "/host[identifier-type='hw-address'][identifier='02:00:00:00:00:01']"
    assert changes(daemon, latest(daemon)) == [
        ("create", host, None, None),
        ("create", f"{host}/hostname", None, "printer"),
    ]

    moved = '<subnet4 yang:insert="first"><id>3</id></subnet4>'
    gone = subnet4(2, HOST.replace("<host>", '<host nc:operation="delete">'))
    admin.change(v4(subnet4(1, leaves(valid_lifetime=700)), moved, gone), member("read-only", "ann")).accepted()
    assert set(changes(daemon, latest(daemon))) == {
        ("replace", SUBNET.format(1) + "/valid-lifetime", "600", "700"),
        ("move", SUBNET.format(3), None, None),
        ("delete", host, None, None),
        ("delete", f"{host}/hostname", "printer", None),
        ("create", "/ietf-netconf-acm:nacm/groups/group[name='read-only']/user-name[.='ann']", None, "ann"),
    }
    assert "/valid-lifetime: 600 -> 700\n" in daemon.command("history", latest(daemon)).stdout


@pytest.mark.parametrize("how", ["command", "command with the daemon down", "rpc"])
def test_rollback_reaches_every_earlier_state_and_is_a_commit_itself(daemon, admin, how):
    edits = [
        [v4(link4(1, "10.0.1", HOST), link4(2, "10.0.2"), link4(3, "10.0.3"))],
        [v4('<subnet4 yang:insert="first"><id>3</id></subnet4>'), user("ann", authorized(daemon.key))],
        [v4('<subnet4 nc:operation="delete"><id>1</id></subnet4>'), *both(900)],
        [member("read-only", "ann")],
        [v4(nested("shared-network", leaves(name="north"), link4(1, "10.0.1"))), settings(pool_threshold=5)],
    ]
    states = {latest(daemon): daemon.sysrepocfg("-X").stdout}
    for trees in edits:
        admin.change(*trees).accepted()
        states[latest(daemon)] = daemon.sysrepocfg("-X").stdout
    assert len(states) == len(edits) + 1
    if "down" in how:
        daemon.stop()

    numbers = sorted(states)
    for number in [numbers[at] for at in (1, 5, 0, 3, 2, 4)]:
        before = latest(daemon)
        if how == "rpc":
            admin.ask(rpc("rollback", number=number)).accepted()
        else:
            assert f"now as it was after commit {number}" in daemon.command("rollback", number).stdout
        assert daemon.sysrepocfg("-X").stdout == states[number]
        assert latest(daemon) == before + 1
    assert "already" in daemon.command("rollback", latest(daemon)).stdout
    assert lifetimes(daemon.start() if "down" in how else daemon) == {900}


@pytest.mark.parametrize("is_up", [True, False])
def test_rollback_to_what_cannot_be_served_is_refused(daemon, is_up):
    daemon.edit(v4(link4(1, "10.0.1")))
    daemon.stop()
    daemon.sysrepocfg_edit(v4(subnet4(1, option(4, 6, "not an address"))))
    spoilt = latest(daemon)
    daemon.start()
    if not is_up:
        daemon.stop()
    before = history(daemon)
    assert before[-1]["origin"] == "recovery"
    refusal = daemon.command("rollback", spoilt, check=False)
    assert refusal.returncode == 1 and "not an address" in refusal.stderr and history(daemon) == before


def test_the_history_has_a_bound_and_outlasts_a_reboot(daemon, admin):
    admin.change(settings(history_commits=3)).accepted()
    for lifetime in range(600, 605):
        admin.change(*both(lifetime)).accepted()
    kept = [it["number"] for it in history(daemon)]
    assert len(kept) == 3
    for command in ["history", "rollback"]:
        refusal = daemon.command(command, kept[0] - 1, check=False)
        assert refusal.returncode == 1 and f"the history has {kept[0]} to {kept[-1]}" in refusal.stderr
    assert admin.ask(rpc("get-commit", number=kept[-1] + 1)).tag == "invalid-value"

    admin.change(settings(history_commits=100)).accepted()
    unsaved = latest(daemon)
    assert "604" not in daemon.reboot().config()
    assert "boot" in [it["origin"] for it in history(daemon)]
    daemon.command("rollback", unsaved)
    assert lifetimes(daemon) == {604}


def test_the_history_has_a_bound_in_size(daemon, admin):
    admin.change(settings(history_size=1)).accepted()
    for letter in "abcd":
        admin.change(v4(leaves(user_context=json.dumps({"text": letter * 200_000})))).accepted()
    assert len(history(daemon)) == 2


def test_a_limited_user_sees_and_undoes_only_what_is_open_to_that_user(daemon, admin, limited):
    hidden = rule("deny", path="/k:config/k:subnet4[k:id='2']")
    operator = limited("operator", hidden, WRITES_DHCP4)
    observer = limited("observer", group="read-only")
    start = latest(daemon)
    admin.change(v4(link4(1, "10.0.1"), link4(2, "10.0.2")), user("ann", hashed("secret"))).accepted()
    mixed = latest(daemon)
    operator.change(v4(subnet4(1, HOST))).accepted()

    assert "$6$" in admin.ask(rpc("get-commit", number=mixed)).text
    for session in [operator, observer]:
        listed = rows(session.ask(rpc("get-history")).accepted().element, "commit")
        assert (listed[-1]["number"], listed[-1]["user"]) == (str(mixed + 1), "operator")
        shown = session.ask(rpc("get-commit", number=mixed)).accepted()
        assert "10.0.1.0/24" in shown.text and "$6$" not in shown.text
    shown = operator.ask(rpc("get-commit", number=mixed))
    assert "10.0.2" not in shown.text and int(shown.find("count")) == len(shown.all("path"))
    assert len(operator.ask(rpc("get-commit", number=mixed, limit=2)).all("path")) == 2

    assert observer.ask(rpc("rollback", number=mixed)).tag == "access-denied"
    denial = operator.ask(rpc("rollback", number=start))
    assert denial.tag == "access-denied" and "printer" in admin.config().text
    operator.ask(rpc("rollback", number=mixed)).accepted()
    assert "printer" not in admin.config().text


def test_rollback_respects_a_lock(daemon, admin):
    admin.change(*both(600)).accepted()
    admin.change(*both(700)).accepted()
    with Pipe(daemon) as holder:
        holder.ask("<lock><target><running/></target></lock>").accepted()
        assert admin.ask(rpc("rollback", number=latest(daemon) - 1)).tag == "in-use"
        assert "locked" in daemon.command("rollback", latest(daemon) - 1, check=False).stderr
    assert lifetimes(daemon) == {700}


def test_a_member_who_cannot_replace_the_users_file_is_refused_and_leaves_nothing(server):
    with tempfile.TemporaryDirectory() as folder, closing(Daemon(server, Path(folder))) as instance:
        program = Path(shutil.copy(NESTOR, folder))
        Path(folder).chmod(0o755)
        shared = [instance.state / "sysrepo" / it for it in ["", "conn", "data", "data/notif", "yang"]]
        server.run("install", "-d", "-m", "2775", "-o", "nobody", "-g", "sysrepo", instance.state, *shared)

        def run(name, command, *arguments):
            as_user = ["setpriv", f"--reuid={name}", "--regid=nogroup", "--groups=sysrepo"]
            return server.run(*as_user, program, *command.split(), "--state-dir", instance.state, *arguments)

        for name in ["ann", "bob"]:
            assert run("nobody", "user add", name, "--key", f"{instance.key}.pub").returncode == 0
        server.run("sh", "-c", f"chmod g+rw {instance.state}/shm-prefix {instance.state}/*.lock")
        for command in [["rollback", 1], ["user remove", "bob"]]:
            assert "only root and the owner of" in run("daemon", *command).stderr
        assert run("nobody", "rollback", 1).returncode == 0


def test_rollback_waits_for_a_confirmed_commit(daemon, admin):
    admin.change(*both(600)).accepted()
    number = latest(daemon)
    admin.change(*both(700), target="candidate").accepted()
    admin.ask("<commit><confirmed/></commit>").accepted()
    assert admin.ask(rpc("rollback", number=number)).tag == "in-use"
    assert "confirmed commit" in daemon.command("rollback", number, check=False).stderr
    assert lifetimes(daemon) == {700}


def test_what_has_left_the_history_leaves_the_disk_at_the_next_save(daemon, admin):
    admin.change(v4(leaves(user_context=json.dumps({"text": "confidential" * 2000})))).accepted()
    daemon.netconf.copy_config(source="running", target="startup")
    admin.change(v4(leaves(user_context="{}"))).accepted()
    admin.change(settings(history_commits=1)).accepted()
    assert is_on_disk(daemon, "confidential")
    daemon.netconf.copy_config(source="running", target="startup")
    assert not is_on_disk(daemon, "confidential")


def test_a_factory_reset_erases_the_history(daemon, admin):
    admin.change(v4(leaves(server_tag="confidential"))).accepted()
    number = latest(daemon)
    admin.ask(f'<factory-reset xmlns="{IETF}ietf-factory-default"/>').accepted()
    assert history(daemon)[0]["number"] > number
    assert (history(daemon)[0]["user"], history(daemon)[0]["origin"]) == ("admin", "netconf")
    assert not is_on_disk(daemon, "confidential")
    assert all("confidential" not in str(changes(daemon, it["number"])) for it in history(daemon))
