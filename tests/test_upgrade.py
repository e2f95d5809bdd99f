"""What the previous release has stored opens whole, and so does a repository whose installer was killed.

Each test of kills takes a seeded sample of the steps. With NESTOR_EVERY_STEP set, it takes them all.
"""

import contextlib
import json
import os
import random
import re

import pytest

from harness.base import NESTOR, ROOT
from harness.daemon import Daemon
from harness.dual_stack import both
from harness.events import listen
from harness.models import DIRECT, IETF_DIRECT, leaves, link4, nested, settings, subnet4, v4, v6
from harness.previous import PREVIOUS, PreviousDaemon
from harness.repositories import Repository

OPENING = "user list"
PLUGIN = "Nestor DS 1"
MOVED = {"kea-dhcp4-server", "kea-dhcp6-server", "kea-dhcp-ddns", "ietf-dhcp", "ietf-dhcpv6-server"}
MOVED |= {"nestor-dhcp", "nestor-netconf"}
HOST = nested("host", leaves(identifier_type="hw-address", identifier="02:00:00:00:00:07", ip_address="192.0.2.7"))
LISTENER = nested("listener", leaves(address="127.0.0.1", port=8300))
NETCONF = f'<netconf-server xmlns="urn:nestor:yang:nestor-netconf">{LISTENER}</netconf-server>'

# The first has nothing to do with Nestor. The second would keep sysrepo from reinstalling Nestor's module.
OTHER = 'module other { namespace "urn:other"; prefix o; leaf word { type string; } }'
ADDITION = """module addition { namespace "urn:addition"; prefix a; import kea-dhcp4-server { prefix k; }
    augment /k:config { leaf note { type string; } } }"""


def word(text):
    return f'<word xmlns="urn:other">{text}</word>'


def install(repository, text):
    file = repository.folder / f"{text.split()[1]}.yang"
    file.write_text(text)
    repository.tool("sysrepoctl", "--install", file)


def fill(repository):
    """Makes startup, running and the candidate all differ, in Nestor's modules and in another program's."""
    install(repository, OTHER)
    install(repository, ADDITION)
    ordered = v4(link4(9, "10.0.9"), link4(3, "10.0.3"), subnet4(1, HOST), '<note xmlns="urn:addition">kept</note>')
    for datastore in ["startup", "running"]:
        repository.edit(datastore, *DIRECT, NETCONF, settings(pool_threshold=70), word("saved"))
        repository.edit(datastore, ordered)
    repository.edit("running", v4(leaves(valid_lifetime=901), link4(5, "10.0.5")), IETF_DIRECT, word("unsaved"))
    repository.edit("candidate", v6(leaves(valid_lifetime=902)), word("proposed"))
    return repository


def made_by(program, folder, is_private):
    repository = Repository(folder, is_private)
    repository.nestor(OPENING, program=program)
    return fill(repository)


def in_database(repository):
    modules = repository.modules().items()
    return {name for name, module in modules if any(entry["name"] == PLUGIN for entry in module["plugin"])}


def after_a_reboot(contents):
    return contents | {"running": contents["startup"], "candidate": contents["startup"]}


def outline(repository):
    """All but the data: the modules, and the names of the files."""
    modules = repository.modules()
    for module in modules.values():
        module["replay-support"] = "replay-support" in module
    files = {str(path.relative_to(repository.path)) for path in repository.path.glob("[dy]*/*")}
    # sysrepo and Nestor each overwrite their own drafts.
    return modules, {name for name in files if not name.endswith((".tmp", ".nestor-draft"))}


def sample(steps, *landmarks):
    """The last step that matches each landmark, and one other."""
    if "NESTOR_EVERY_STEP" in os.environ:
        return steps
    chosen = [[step for step in steps if re.search(landmark, step[2])][-1] for landmark in landmarks]
    return [*chosen, random.Random(str(landmarks)).choice(steps)]


def is_rewriting_shared_memory(steps):
    """Whether sysrepo has got to its table of modules since the journal last changed."""
    for _, _, text in reversed(steps):
        if re.search(r"^ftruncate.*_mod>", text):
            return True
        if "nestor-journal" in text:
            return False
    return False


def assert_survives_kills(repository, command, aftermath, *landmarks):
    """A command that is killed and then run again must leave what it leaves if it is not killed."""
    company = repository.with_another_program if aftermath == "another program" else contextlib.nullcontext
    repository.save()
    repository.restore()
    with company():
        steps = repository.steps_of(command)
    if aftermath == "reboot":
        repository.reboot()
    expected = repository.contents(), outline(repository)

    for step in sample(steps, *landmarks):
        print("killed before", step[2])
        repository.restore()
        with company() as other:
            repository.kill_at(step, command)
            if aftermath == "reboot":
                repository.reboot()
            done = repository.nestor(command, check=False)
            # If sysrepo had begun to rewrite its shared memory, that can be mended only with nobody connected.
            if other and "stop the other programs" in done.stderr:
                assert is_rewriting_shared_memory(steps[: steps.index(step) + 1])
                other.kill()
                other.wait()
                done = repository.nestor(command, check=False)
            assert done.returncode == 0, done.stderr
            assert (repository.contents(), outline(repository)) == expected


@pytest.mark.parametrize("is_private", [True, False])
def test_every_datastore_moves_to_the_database_as_it_is(tmp_path, is_private):
    repository = made_by(PREVIOUS, tmp_path, is_private)
    repository.tool("sysrepoctl", "--change", "kea-dhcp4-server", "--owner", "daemon")
    before, modules = repository.contents(), repository.modules()
    assert len({str(content) for content in before.values()}) == 4

    repository.nestor(OPENING)
    assert in_database(repository) == MOVED
    assert repository.contents() == before
    assert repository.modules().keys() == modules.keys()
    assert (
        repository.modules()["ietf-dhcpv6-server"]["replay-support"] == modules["ietf-dhcpv6-server"]["replay-support"]
    )
    stale = repository.run("grep", "-rl", "192.0.2.7", repository.path / "data", repository.memory, check=False)
    assert stale.stdout == ""

    # A candidate that was not modified still follows running.
    repository.edit("running", v4(leaves(valid_lifetime=903)))
    assert repository.export("candidate")["kea-dhcp4-server:config"]["valid-lifetime"] == 903
    repository.reboot()
    assert repository.contents() == after_a_reboot(before)


def test_database_gets_the_owner_of_the_files(tmp_path):
    repository = Repository(tmp_path, is_private=False)
    repository.run(PREVIOUS, "prepare", "daemon")
    repository.nestor(OPENING)
    database = repository.path / "nestor.db"
    assert (database.owner(), database.group(), database.stat().st_mode & 0o777) == ("daemon", "sysrepo", 0o660)


@pytest.mark.parametrize(
    ("is_private", "aftermath", "landmarks"),
    [
        (True, "nothing", [r"^write.*yang/nestor-netconf@", r"^unlink.*yang/nestor-relocation"]),
        (True, "reboot", [r"^write.*yang/nestor-netconf@", r"^pwrite.*nestor\.db"]),
        (False, "another program", [r"^unlink.*nestor-journal\.json\"", r"^ftruncate.*_mod"]),
    ],
)
def test_upgrade_survives_a_kill(tmp_path, is_private, aftermath, landmarks):
    assert_survives_kills(made_by(PREVIOUS, tmp_path, is_private), OPENING, aftermath, *landmarks)


@pytest.mark.parametrize(
    ("aftermath", "landmark"),
    [("reboot", r"^openat.*ietf-ip\.running\.perm"), ("another program", r"^write.*yang/kea-dhcp4-server@")],
)
def test_installation_beside_another_programs_modules_survives_a_kill(tmp_path, aftermath, landmark):
    repository = Repository(tmp_path, is_private=False)
    install(repository, OTHER)
    repository.edit("startup", word("saved"))
    repository.edit("running", word("unsaved"))
    assert_survives_kills(repository, OPENING, aftermath, landmark)


def test_first_use_of_the_systems_repository_survives_a_kill(tmp_path):
    repository = Repository(tmp_path, is_private=False)
    assert_survives_kills(repository, OPENING, "nothing", r"^write.*yang/ietf-netconf-acm@")


def test_first_use_after_a_reboot_survives_a_kill(tmp_path):
    repository = made_by(NESTOR, tmp_path, is_private=True)
    repository.reboot()
    assert_survives_kills(repository, OPENING, "nothing", r"^write.*_other\.running")


@pytest.mark.parametrize("aftermath", ["reboot", "another program"])
def test_detaching_survives_a_kill(tmp_path, aftermath):
    repository = made_by(NESTOR, tmp_path, is_private=False)
    assert_survives_kills(repository, "detach", aftermath, r"^unlink.*yang/nestor-relocation")


def test_recovery_survives_a_second_kill(tmp_path):
    repository = made_by(NESTOR, tmp_path, is_private=False)
    before = repository.contents()
    repository.kill_at(("ftruncate", 20, "within the first rewriting of the table of modules"), "detach")
    assert (repository.path / "nestor-journal.json").exists()
    # sysrepo has reset the database's candidate by the time that it comes to the other program's module.
    assert_survives_kills(repository, OPENING, "nothing", r"^write.*_other\.running")
    assert repository.contents() == before


def test_commit_between_a_kill_and_the_next_start_is_kept(tmp_path):
    repository = made_by(PREVIOUS, tmp_path, is_private=False)
    repository.save()
    steps = repository.steps_of(OPENING)
    repository.restore()
    # The list names the database by then, while sysrepo still writes to the files.
    repository.kill_at(
        [step for step in steps if "sysrepo.startup.tmp" in step[2] and step[0] == "openat"][-1], OPENING
    )
    assert in_database(repository) == MOVED
    repository.edit("running", v4(leaves(valid_lifetime=904)), word("late"))
    before = repository.contents()
    repository.nestor(OPENING)
    assert repository.contents() == before


def test_shared_memory_of_another_sysrepo_is_remade_with_unsaved_changes(stopped):
    stopped.start().edit(*DIRECT)
    stopped.edit(v4(leaves(valid_lifetime=902)), target="candidate")
    before = [stopped.config(), stopped.config("candidate")]
    stopped.stop()
    with open(f"/dev/shm/{(stopped.state / 'shm-prefix').read_text().strip()}_main", "r+b") as memory:
        memory.write(b"\xff")
    assert "NESTOR_SHARED_MEMORY_REMADE" in stopped.start().log
    assert [stopped.config(), stopped.config("candidate")] == before


@pytest.mark.parametrize("is_rebooted", [False, True])
def test_detached_repository_works_without_nestor_and_moves_back(tmp_path, is_rebooted):
    repository = made_by(NESTOR, tmp_path, is_private=False)
    before = repository.contents()
    with_defaults = repository.export("running", "--defaults", "report-all")
    repository.nestor("detach")
    assert in_database(repository) == set()

    link = repository.path / "nestor-program"
    link.unlink()
    link.symlink_to("/bin/false")
    assert repository.contents() == before
    assert repository.export("running", "--defaults", "report-all") == with_defaults
    repository.edit("running", v4(leaves(valid_lifetime=905)))
    edited = repository.contents()

    if is_rebooted:
        repository.reboot()
        edited = after_a_reboot(edited)
    with repository.with_another_program():
        repository.nestor(OPENING)
    assert in_database(repository) == MOVED
    assert repository.contents() == edited


@pytest.fixture
def previous(cleanup, server, tmp_path):
    return cleanup(PreviousDaemon(server, tmp_path))


@pytest.fixture
def successor(cleanup, server, previous, tmp_path):
    """This release, on the state folder of `previous`."""
    (tmp_path / "successor").mkdir()
    instance = cleanup(Daemon(server, tmp_path / "successor"))
    instance.state = previous.state
    return instance


def test_clients_and_subscribers_meet_the_same_server(previous, successor, client):
    previous.start().edit(*DIRECT)
    previous.netconf.copy_config(source="running", target="startup")
    previous.edit(v4(leaves(valid_lifetime=901)))
    running = client("udhcpc")
    lease = running.bound()
    before = previous.config(), previous.config("startup"), previous.host_key()
    previous.stop()

    successor.start()
    assert not re.search("WARN|ERROR", successor.log), successor.log
    assert (successor.config(), successor.config("startup"), successor.host_key()) == before
    assert successor.leases("dhcp4") == [lease.address]
    assert running.renewed().lifetime == 901
    events = listen(successor, start_time="2000-01-01T00:00:00Z")
    events.element("replayComplete")
    assert "netconf-config-change" in events.passed


def test_the_upgrade_is_one_commit(previous, successor):
    previous.start().edit(*both(600))
    previous.stop()
    assert [it["origin"] for it in json.loads(successor.command("history", "--json").stdout)] == ["upgrade"]


def test_running_that_cannot_be_served_gives_way_to_the_last_good_one(previous, successor):
    previous.start().edit(*DIRECT)
    previous.stop()
    previous.sysrepocfg_edit(v4(subnet4(2, leaves(subnet="192.0.2.0/24", valid_lifetime=906))))
    assert "NESTOR_CONFIG_INVALID" in successor.start().log
    assert "192.0.2.100" in successor.config() and "906" not in successor.config()
    assert "906" in (successor.state / "rejected-config.xml").read_text()


def test_nothing_is_upgraded_under_the_previous_daemon(previous, successor):
    previous.start().edit(*DIRECT)
    listed = previous.state / "sysrepo/data/sysrepo.startup"
    before = listed.read_text()
    for command in [["sysrepocfg", "--export"], ["import", ROOT / "examples/kea-dhcp4.conf"]]:
        assert "restart it to upgrade" in successor.command(*command, check=False).stderr
    assert "eth1" in successor.command("status").stdout
    assert listed.read_text() == before
    previous.edit(v4(leaves(valid_lifetime=907)))
    previous.stop()
    assert "907" in successor.start().config()
    assert "stop it first" in successor.command("detach", check=False).stderr


def test_backup_of_the_previous_release_is_restored(previous, cleanup, server, client, tmp_path):
    previous.start().edit(*DIRECT)
    previous.netconf.copy_config(source="running", target="startup")
    previous.edit(v4(leaves(valid_lifetime=901)))
    lease = client("udhcpc").bound()
    before = previous.config(), previous.config("startup"), previous.host_key()
    previous.command("backup", tmp_path / "backup.tar.gz")
    previous.stop()

    (tmp_path / "fresh").mkdir()
    fresh = cleanup(Daemon(server, tmp_path / "fresh"))
    fresh.command("restore", tmp_path / "backup.tar.gz")
    fresh.start()
    assert (fresh.config(), fresh.config("startup"), fresh.host_key()) == before
    assert fresh.leases("dhcp4") == [lease.address]


def test_downgrade_by_the_steps_of_the_manual(tmp_path):
    repository = made_by(NESTOR, tmp_path, is_private=True)
    before = {datastore: repository.export(datastore) for datastore in ["startup", "running"]}
    for datastore in before:
        repository.nestor("sysrepocfg", f"--export={tmp_path}/{datastore}.xml", "-d", datastore)
    repository.nestor("detach")
    for module in ["nestor-netconf", "nestor-dhcp"]:
        repository.tool("sysrepoctl", "--uninstall", module)
    for datastore in before:
        repository.nestor("sysrepocfg", f"--import={tmp_path}/{datastore}.xml", "-d", datastore, program=PREVIOUS)
    assert {datastore: repository.export(datastore) for datastore in before} == before
