"""Kea's loggers: which messages go where, in which layout, and that no output holds up a client."""

import contextlib
import json
import os
import re
import subprocess
from pathlib import Path

import pytest
from ncclient.operations import RPCError

from harness.base import NESTOR, ROOT, wait_for
from harness.configs import dhcp4, loaded
from harness.daemon import NESTOR_DHCP, nestor
from harness.models import leaves, settings, v4
from harness.traffic import Leasing, Traffic, discover

RELAY, SERVER = "192.0.2.2", "192.0.2.1"
SHORT = "%p %c %m%n"


def logger(name, severity=None, *outputs, **more):
    entry = {"name": name, "output-options": [{"output": it} if isinstance(it, str) else it for it in outputs]}
    return entry | ({"severity": severity} if severity else {}) | more


def short(output, **more):
    return {"output": output, "pattern": SHORT} | more


def read(daemon, name):
    return (daemon.state / name).read_text()


def wait_in(daemon, name, text):
    wait_for(lambda: (daemon.state / name).exists() and text in read(daemon, name), f"{text} in {name}")


def open_files(daemon):
    found = {}
    for link in Path(f"/proc/{daemon.process.pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            found[link.readlink().name] = link.name
    return found


def losses(daemon):
    """By the last part of each output's name, from the metrics."""
    daemon.edit(settings("<metrics/>"))
    page = daemon.host.run("busybox", "wget", "-Y", "off", "-qO-", "http://127.0.0.1:9547/metrics").stdout
    return {Path(name).name: int(it) for name, it in re.findall(r'dropped_total\{output="(.*)"\} (\d+)', page)}


@pytest.fixture
def serve(stopped, neighbour, cleanup, tmp_path):
    """Starts the daemon with these DHCPv4 loggers, and returns a source of clients."""

    def start(*loggers, v6=(), under=(), traffic=Leasing, **more):
        neighbour.ip(f"address add {RELAY}/24 dev eth0")
        config = dhcp4(loggers=loggers, interfaces_config={"interfaces": [f"eth1/{SERVER}"]}) | more
        (tmp_path / "kea.conf").write_text(json.dumps({"Dhcp4": config, "Dhcp6": {"loggers": v6}}))
        stopped.launch("-c", tmp_path / "kea.conf", under=under)
        wait_for(lambda: ":830 " in stopped.host.run("ss", "-ltn").stdout, "NETCONF")
        return cleanup(traffic(neighbour, RELAY, SERVER))

    return start


def test_without_loggers_leases_go_to_standard_error_and_packets_nowhere(stopped, serve):
    serve().exchange()
    stopped.stop()
    assert re.search(r"^\d{4}-\S+Z  INFO DHCP4_LEASE_ALLOC .* 192\.0\.2\.10 .* 1000 seconds$", stopped.log, re.M)
    assert "PACKET_RECEIVED" not in stopped.log


def test_loggers_inherit_what_they_leave_out_and_add_nothing_to_their_parents(stopped, serve):
    clients = serve(
        logger("kea-dhcp4", "WARN", short("root.log")),
        logger("kea-dhcp4.leases", "INFO", short("leases.log"), "plain.log"),
        logger("bad-packets", "DEBUG", debuglevel=15),
        logger("kea-dhcp4.packets", None, "packets.log"),
        logger("kea-ctrl-agent.http", "INFO", "agent.log"),
    )
    clients.socket.sendto(b"\n\nINFO forged", clients.server)
    clients.exchange()
    stopped.stop()
    assert [line.split()[:3] for line in read(stopped, "leases.log").splitlines()] == [
        ["INFO", "kea-dhcp4.leases", f"DHCP4_LEASE_{event}"] for event in ("OFFER", "ALLOC")
    ]
    default = rf"\d{{4}}-\d\d-\d\d \d\d:\d\d:\d\d\.\d{{3}} INFO  \[kea-dhcp4.leases/{stopped.process.pid}\.\d+\] DHCP4_"
    assert re.match(default, read(stopped, "plain.log"))
    assert [line for line in read(stopped, "root.log").splitlines() if not line.startswith("WARN")] == [
        f'DEBUG kea-dhcp4.bad-packets NESTOR_PACKET_DROPPED from {RELAY}:67 on "eth1": malformed'
    ]
    assert read(stopped, "packets.log") == "" and "DHCP4_" not in stopped.log


def test_debuglevel_holds_back_finer_messages(stopped, serve):
    clients = serve(logger("kea-dhcp4", "DEBUG", "all.log", debuglevel=14))
    clients.socket.sendto(b"malformed", clients.server)
    clients.exchange()
    stopped.statistics()
    stopped.stop()
    assert "NESTOR_NETCONF_REQUEST" in read(stopped, "all.log") and "DROPPED" not in read(stopped, "all.log")


def test_messages_of_neither_server_reach_each_root_output_once(stopped, serve):
    both = str(stopped.state / "../state/both.log")
    serve(logger("kea-dhcp4", "WARN", "four.log", "both.log"), v6=[logger("kea-dhcp6", "INFO", "six.log", both)])
    stopped.edit(v4("<interfaces-config><interfaces>absent</interfaces></interfaces-config>"))
    stopped.stop()
    files = [read(stopped, f"{name}.log") for name in ("four", "six", "both")]
    assert [text.count("NESTOR_INTERFACE_WAITING") for text in files] == [1, 1, 1]
    assert [text.count("NESTOR_STOPPED") for text in files] == [0, 1, 1]
    assert "NESTOR_STOPPED" not in stopped.log


def test_files_rotate_at_maxsize_and_maxver_are_kept(stopped, serve):
    wide = {"output": "wide.log", "pattern": "%-999m%n", "maxsize": 204800, "maxver": 2}
    clients = serve(logger("leases", "INFO", wide, wide | {"output": "whole.log", "maxsize": 1000}), traffic=Traffic)
    for _ in range(700):
        clients.exchange()
    stopped.stop()
    assert sorted(path.name for path in stopped.state.glob("w*.log*")) == [
        "whole.log",
        "wide.log",
        "wide.log.1",
        "wide.log.2",
    ]
    kept = [read(stopped, f"wide.log{suffix}") for suffix in (".2", ".1", "")]
    assert [len(text) for text in kept] == [205_000, 205_000, 85_000]
    assert "".join(kept) == read(stopped, "whole.log")[205_000:]


def test_a_file_that_is_moved_away_is_made_again_and_unflushed_lines_arrive(stopped, serve):
    clients = serve(logger("leases", "INFO", short("leases.log", flush=False)))
    clients.exchange()
    wait_in(stopped, "leases.log", "192.0.2.10 is granted")
    (stopped.state / "leases.log").rename(stopped.state / "old.log")
    clients.exchange()
    stopped.stop()
    assert "192.0.2.11" in read(stopped, "leases.log") and "192.0.2.11" not in read(stopped, "old.log")


def test_lines_that_a_full_disk_refuses_are_counted_once_it_has_room(stopped, serve, tmp_path):
    (tmp_path / "disk").mkdir()
    script = 'mount -t tmpfs -o size=4k tmpfs $0; echo > $0/filler; exec "$@"'
    under = ["unshare", "--mount", "sh", "-ec", script, tmp_path / "disk"]
    clients = serve(logger("leases", "INFO", short(f"{tmp_path}/disk/log")), under=under)
    disk = Path(f"/proc/{stopped.process.pid}/root{tmp_path}/disk")
    clients.exchange()
    wait_for(lambda: losses(stopped)["log"] == 2, "two lines to be lost")
    (disk / "filler").unlink()
    clients.exchange()
    notice = "NESTOR_LOG_DROPPED 2 messages did not reach this output: No space left"
    wait_for(lambda: notice in (disk / "log").read_text(), notice)


def test_a_commit_keeps_open_files_closes_unused_ones_and_is_vetoed_by_one_that_cannot_be_opened(stopped, serve):
    def output(name, file, operation="merge"):
        option = f'<output-option nc:operation="{operation}">{leaves(output=file)}</output-option>'
        return v4(f"<logger>{leaves(name=name)}{option}</logger>")

    clients = serve(logger("leases", "INFO", "kept.log", "gone.log"))
    before = open_files(stopped)["kept.log"]
    with pytest.raises(RPCError, match=r"cannot open the log file .*absent/x\.log") as refusal:
        stopped.edit(output("leases", "absent/x.log"))
    assert "output-option" in refusal.value.path
    stopped.edit(output("leases", "gone.log", "delete"))
    wait_for(lambda: "gone.log" not in open_files(stopped), "the file to be closed")
    assert open_files(stopped)["kept.log"] == before
    clients.exchange()
    wait_in(stopped, "kept.log", "DHCP4_LEASE_ALLOC")
    assert read(stopped, "gone.log") == ""


def test_the_control_agents_loggers_are_opened_too(daemon):
    def agent(file):
        config = json.dumps({"http-port": 8000, "loggers": [logger("kea-ctrl-agent", "INFO", file)]})
        return f'<control-agent xmlns="{NESTOR_DHCP}">{leaves(config=config)}</control-agent>'

    with pytest.raises(RPCError, match=r"loggers\[0\].output-options\[0\].output: cannot open"):
        daemon.edit(agent("absent/agent.log"))
    daemon.edit(agent("agent.log"))
    assert "agent.log" in open_files(daemon)


def test_two_sizes_for_one_file_are_refused(daemon):
    sized = (f"<output-option>{leaves(output='one.log', maxsize=size)}</output-option>" for size in (300000, 400000))
    with pytest.raises(RPCError, match="another maxsize"):
        daemon.edit(v4(*(f"<logger>{leaves(name=name)}{it}</logger>" for name, it in zip("ab", sized, strict=True))))


def test_json_has_one_object_to_a_line_with_the_id_and_values_apart(stopped, serve):
    clients = serve(logger("kea-dhcp4", "INFO", short("all.log")))
    stopped.edit(settings(log_format="json"))
    clients.exchange()
    stopped.stop()
    text = read(stopped, "all.log")
    events = {event["id"]: event for event in map(json.loads, text[text.index('{"time"') :].splitlines())}
    granted = events["DHCP4_LEASE_ALLOC"]
    assert (granted["severity"], granted["logger"]) == ("INFO", "kea-dhcp4.leases")
    assert granted["fields"] == {"client": "02:00:00:00:00:01", "address": "192.0.2.10", "lifetime": "1000"}
    assert events["NESTOR_STOPPED"]["logger"] == "nestor" and None not in events


def test_a_client_cannot_forge_a_line(stopped, serve):
    clients = serve(logger("kea-dhcp4", "DEBUG", short("all.log"), debuglevel=99))
    forged = b"x\nINFO kea-dhcp4.leases FORGED"
    options = b"\x35\1\1" + b"".join(bytes([code, len(forged)]) + forged for code in (12, 60, 61))
    clients.socket.sendto(discover(1, RELAY, options=options), clients.server)
    clients.socket.recv(2000)
    stopped.stop()
    assert f"cid=[{forged.hex(':')}]" in read(stopped, "all.log") and "FORGED" not in read(stopped, "all.log")


@pytest.mark.parametrize(("destination", "file"), [("early.log", "early.log"), ("absent/early.log", "nestor.log")])
def test_under_keas_name_the_environment_names_the_default_output(stopped, tmp_path, destination, file):
    (tmp_path / "kea-dhcp4").symlink_to(NESTOR)
    (tmp_path / "site.conf").write_text(json.dumps({"Dhcp4": dhcp4()}))
    places = {f"KEA_{name}_DIR": str(tmp_path) for name in ["DHCP_DATA", "PIDFILE", "CONTROL_SOCKET", "LOG_FILE"]}
    command = [tmp_path / "kea-dhcp4", "-c", tmp_path / "site.conf"]
    stopped.state = tmp_path / "site.kea-dhcp4.nestor"
    environment = places | {"KEA_LOGGER_DESTINATION": destination}
    stopped.process = stopped.host.start(*command, log=stopped.log_file, env=environment)
    log, started = tmp_path / file, r"INFO  \[kea-dhcp4.dhcp4/\d+\.\d+\] DHCP4_STARTED"
    wait_for(lambda: log.exists() and re.search(started, log.read_text()), lambda: stopped.log)
    assert ("NESTOR_LOG_DESTINATION_IGNORED" in stopped.log) == (log == stopped.log_file)


@pytest.mark.parametrize(
    ("output", "priority", "tag"),
    [("syslog", 134, "nestor"), ("syslog:daemon", 30, "nestor"), ("syslog:lan", 14, "lan")],
)
def test_syslog_gets_the_facility_severity_and_name(stopped, syslog, serve, output, priority, tag):
    listener, under = syslog
    serve(logger("leases", "INFO", output), under=under).exchange()
    head = rf"<{priority}>\w{{3}} [ \d]\d [\d:]{{8}} {tag}\[{stopped.process.pid}\]: INFO  \[kea-dhcp4.leases.\d+\]"
    for event in ("OFFER", "ALLOC"):
        assert re.fullmatch(rf"{head} DHCP4_LEASE_{event} .*", listener.recv(2000).decode())


def test_the_legal_log_goes_to_syslog(syslog, serve):
    listener, under = syslog
    serve(under=under, **loaded("legal_log", type="syslog", facility="local3", pattern="%c %m")).exchange()
    assert re.fullmatch(
        r"<158>.* kea-dhcp4\[\d+\]: legal-log Address: \S+ has been assigned .*", listener.recv(2000).decode()
    )


def test_outputs_that_nobody_reads_hold_up_no_client_no_other_output_and_no_exit(stopped, syslog, serve, tmp_path):
    os.mkfifo(tmp_path / "fifo")
    whole = short("all.log", maxsize=0)
    loggers = logger("kea-dhcp4", "INFO", short(str(tmp_path / "fifo")), "syslog", whole)
    clients = serve(loggers, under=syslog[1], traffic=Traffic)
    count = 15_000
    for _ in range(count):
        clients.exchange()
    lost = losses(stopped)
    assert lost["fifo"] > 0 and lost["syslog:16"] > 0 and lost["all.log"] == 0
    wait_for(lambda: read(stopped, "all.log").count("DHCP4_") == 3 * count, "every line in the file")

    with open(tmp_path / "fifo") as fifo:
        before = subprocess.run(["sed", "/NESTOR_LOG_DROPPED/q"], stdin=fifo, capture_output=True, timeout=60).stdout
    *arrived, notice = before.decode().splitlines()
    told = int(notice.split()[3])
    assert told >= lost["fifo"] and len(arrived) + told == len(read(stopped, "all.log").splitlines())
    stopped.stop()
    assert "NESTOR_STOPPED" in read(stopped, "all.log")


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (logger("leases", "LOUD"), '"LOUD" is not a severity'),
        (logger("leases", "DEBUG", debuglevel=100), "99"),
        (logger("leases", "INFO", ""), '"output" is empty'),
        (logger("leases", "INFO", "syslog:a b"), "neither a syslog facility"),
        (logger("leases", "INFO", {"output": "stdout", "pattern": "%M %m"}), "%M is not supported"),
        (logger("leases", "INFO", {"output": "stdout", "pattern": "%D{%K}"}), "%K is not supported"),
        (logger("leases", "INFO", {"output": "stdout", "pattern": "%D{%Y"}), "no closing brace"),
        (logger("leases", "INFO", {"output": "stdout", "pattern": "%m %-"}), "ends inside a conversion"),
        (logger("leases", "INFO", {"output": "stdout", "pattern": "%99999999999999999999m"}), "the greatest is"),
    ],
)
def test_check_refuses_a_bad_setting_with_its_place(tmp_path, entry, words):
    (tmp_path / "kea.conf").write_text(json.dumps({"Dhcp4": {"loggers": [entry]}}))
    done = nestor("check", tmp_path / "kea.conf", check=False)
    assert done.returncode == 1 and re.search(rf"kea.conf:1:\d+: .*{re.escape(words)}", done.stderr), done.stderr


def test_every_message_starts_with_an_id():
    call = re.compile(r'\b(?:trace|debug|info|warn|error)!\(\s*(?:target: [^,]*,)?[^";]*"([^"]*)')
    sources = [
        path for crate in ("datastore", "netconf-agent", "kea-api") for path in ROOT.glob(f"{crate}/src/**/*.rs")
    ]
    found = [(path, text) for path in sources for text in call.findall(path.read_text())]
    assert len(found) > 25
    assert [(path.name, text) for path, text in found if not re.match(r"[A-Z][A-Z0-9]+_[A-Z0-9_]+\b", text)] == []
