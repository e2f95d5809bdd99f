"""`nestor status` and `nestor leases`"""

import csv
import io
import json
import re
import signal
import subprocess
import time
from ipaddress import ip_address

import pytest

from harness.base import NESTOR, ROOT
from harness.daemon import nestor, rows
from harness.models import DIRECT, interfaces, leaves, v4
from harness.traffic import Traffic

HEADER4 = "address,hwaddr,client_id,valid_lifetime,expire,subnet_id,fqdn_fwd,fqdn_rev,hostname,state,user_context"
HEADER6 = (
    "address,duid,valid_lifetime,expire,subnet_id,pref_lifetime,lease_type,iaid,prefix_len,fqdn_fwd,fqdn_rev,"
    "hostname,hwaddr,state,user_context,hwtype,hwaddr_source"
)
DUID = "00:01:00:01:2b:3c:4d:5e:02:00:00:00:00:07"
AWKWARD = ['=HYPERLINK("x")', "a,b", "esc\x1b[2J", "csi\u009b2J", "flip\u202e", "two\nlines", "café"]
NAMES = ["Printer-1", "cafe-till", *AWKWARD]
CONFIG = {
    "Dhcp4": {
        "subnet4": [
            {"id": 1, "subnet": "192.0.2.0/24", "pools": [{"pool": "192.0.2.100 - 192.0.2.135"}]},
            {"id": 2, "subnet": "10.0.0.0/16", "pools": [{"pool": "10.0.0.0/16"}]},
        ]
    },
    "Dhcp6": {
        "subnet6": [
            {
                "id": 1,
                "subnet": "2001:db8:1::/64",
                "pools": [{"pool": "2001:db8:1::/65"}, {"pool": "2001:db8:1:0:aaaa:bbbb:cccc:1-2001:db8:1:0:ffff::"}],
                "pd-pools": [{"prefix": "2001:db8:100::", "prefix-len": 56, "delegated-len": 56}],
            }
        ]
    },
}


def start_with_leases(stopped, crowd=0):
    """One lease for each of NAMES from 192.0.2.100 on, a crowd from 10.0.0.0 on, and an address and a prefix."""
    end = int(time.time()) + 5000
    rows4, rows6 = [HEADER4], [HEADER6]
    for number, name in enumerate(NAMES):
        name = re.sub("[,\n\x1b]", lambda found: f"&#x{ord(found[0]):02x}", name)
        rows4.append(f"192.0.2.{100 + number},02:00:00:00:ab:{number:02x},ff:{number:02x},7200,{end},1,0,0,{name},0,")
    for number in range(crowd):
        rows4.append(f"{ip_address('10.0.0.0') + number},{number.to_bytes(6).hex(':')},,7200,{end},2,0,0,,0,")
    for address, kind, length in [("2001:db8:1::7", 0, 128), ("2001:db8:100::", 2, 56)]:
        rows6.append(f"{address},{DUID},7200,{end},1,3600,{kind},1,{length},0,0,router,02:00:00:00:00:07,0,,1,2")
    stopped.state.mkdir()
    for family, lines in [(4, rows4), (6, rows6)]:
        (stopped.state / f"kea-leases{family}.csv").write_text("\n".join(lines) + "\n")
    (stopped.folder / "kea.conf").write_text(json.dumps(CONFIG))
    return stopped.start("-c", stopped.folder / "kea.conf")


@pytest.fixture
def leased(stopped):
    return start_with_leases(stopped)


def found(daemon, *term):
    return [lease["ip-address"] for lease in json.loads(daemon.command("leases", "--json", *term).stdout)]


def test_status_draws_each_pool_within_80_columns(leased):
    text = leased.command("status").stdout
    assert re.search(r"1  \[#{5}\.{15}\]  25% +9/36  192.0.2.100-192.0.2.135\n", text), text
    assert re.search(r"2  \[\.{20}\]   0% +0/65536  10.0.0.0-10.0.255.255\n", text)
    assert re.search(r"1  \[#\.{19}\]   0% +1/9.2e18  2001:db8:1::/65\n", text)
    assert re.search(r"1  \[#{20}\] 100% +1/1  2001:db8:100::/56 \(prefixes\)\n", text)
    assert text.isascii() and all(len(line) <= 80 for line in text.splitlines() if "kea-leases" not in line)


def test_status_shows_interfaces_rates_and_drops(daemon, neighbour, cleanup):
    daemon.edit(*DIRECT)
    daemon.edit(v4(interfaces("absent0")))
    neighbour.ip("address add 192.0.2.2/24 dev eth0")
    traffic = cleanup(Traffic(neighbour, "192.0.2.2", "192.0.2.1"))
    traffic.socket.sendto(b"junk", traffic.server)
    with traffic:
        busy = daemon.command("status").stdout
    assert re.search(r"absent0 +not served: it does not exist\n +eth1 +served\n", busy), busy
    assert re.search(r"offer-sent +[1-9]\d* +[1-9]\d*\n", busy) and "differs from startup" in busy
    quiet = daemon.command("status").stdout
    assert re.search(rf"offer-sent +0 +{traffic.answered}\n", quiet) and re.search(r"drop-malformed +0 +1\n", quiet)


def test_one_term_finds_by_address_identifier_or_name(leased):
    both = ["2001:db8:1::7", "2001:db8:100::"]
    expected = {
        "192.0.2.101": ["192.0.2.101"],
        "192.0.2.102/31": ["192.0.2.102", "192.0.2.103"],
        "2001:DB8:1:0::7": both[:1],
        "2001:db8:100::/56": both[1:],
        "02-00-00-00-AB-01": ["192.0.2.101"],
        "0200.0000.ab01": ["192.0.2.101"],
        "0xff02": ["192.0.2.102"],
        DUID.replace(":", ""): both,
        "2:0:0:0:0:7": both,
        "printer": ["192.0.2.100"],
        "CAFE": ["192.0.2.101"],
        "192.0.2.9": [],
        'it\'s "nobody"': [],
    }
    assert {term: found(leased, term) for term in expected} == expected
    assert "192.0.2.0/33" in leased.command("leases", "192.0.2.0/33", check=False).stderr


def test_names_stay_text_in_every_format(leased):
    table, as_json, as_csv = (leased.command("leases", *flag).stdout for flag in ([], ["--json"], ["--csv"]))
    for text in (table, as_json, as_csv):
        assert text.replace("\n", "").isprintable()
    assert all(len(line) <= 80 for line in table.splitlines()) and f"  DUID {DUID}" in table
    assert re.search(r"192.0.2.100 +02:00:00:00:ab:00 +1 +assigned +1h\d\dm +Printer-1\n", table), table
    names = [lease["hostname"] for lease in json.loads(as_json)]
    assert names == [name.replace("\x1b", "\ufffd") for name in NAMES] + ["router"] * 2
    records = list(csv.DictReader(io.StringIO(as_csv)))
    assert [row["hostname"] for row in records[2:4]] == ["'" + AWKWARD[0], "a,b"]
    assert len(records) == len(names) and records[-1]["prefix-length"] == "56"


def test_listing_goes_through_pages_and_survives_a_closed_pipe(stopped):
    daemon = start_with_leases(stopped, crowd=4500)
    assert found(daemon) == daemon.leases("dhcp4") + daemon.leases("dhcp6")
    assert len(found(daemon, "10.0.0.0/20")) == 4096
    for flags in ([], ["--json"], ["--csv"]):
        command = [NESTOR, "leases", "--state-dir", daemon.state, *flags]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            process.stdout.close()
            assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_rare_matches_come_in_order_across_pages(stopped):
    daemon, pages, after = start_with_leases(stopped, crowd=500), [], "0.0.0.0"
    while after:
        reply = daemon.rpc("get-leases", leaves(server="dhcp4", subnet_id=1, limit=4, after=after))
        pages.append([int(row["ip-address"].split(".")[3]) for row in rows(reply, "lease")])
        after = reply.findtext("{*}next")
    assert pages == [[100, 101, 102, 103], [104, 105, 106, 107], [108]]


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_daemon_that_is_down_is_reported(daemon, how):
    daemon.stop(how)
    for command in ("status", "leases", "leases --json", "leases --csv"):
        done = daemon.command(command, check=False)
        assert (done.returncode, done.stdout, done.stderr) == (1, "", f"Nestor is not running on {daemon.state}\n")


@pytest.mark.parametrize("command", ["status", "leases", "explain --mac 020000000001"])
def test_a_mistyped_folder_gets_no_instance(tmp_path, command):
    for folder in (tmp_path / "typo", tmp_path):
        done = nestor(*command.split(), "--state-dir", folder, check=False)
        assert done.returncode == 1 and f"there is no instance of Nestor in {folder}" in done.stderr
    assert list(tmp_path.iterdir()) == []


def test_a_member_of_the_group_sysrepo_needs_no_way_into_the_state_folder(stopped, server):
    """The system's instance, laid out as the packages do, in a mount namespace of its own."""
    script = f"""
        for folder in /run /var/lib /dev/shm; do mount -t tmpfs -o mode=755 tmpfs $folder; done
        chmod 1777 /dev/shm; mkdir /run/upper /run/work; touch /run/binary; mount --bind {NESTOR} /run/binary
        mount -t overlay -o lowerdir=/etc,upperdir=/run/upper,workdir=/run/work overlay /etc
        rm -rf /etc/sysrepo
        sed -n 's/ nestor / nobody /; s/ nestor$/ nogroup/; s/^d //p' {ROOT}/packaging/tmpfiles.conf |
            while read -r path mode user group; do install -d -m $mode -o $user -g $group $path; done
        cp {ROOT}/examples/kea-dhcp4.conf /run; /run/binary prepare nobody; umask 027
        exec setpriv --reuid=nobody --regid=nogroup --groups=sysrepo /run/binary run -c /run/kea-dhcp4.conf
    """
    stopped.process = server.start("unshare", "--mount", "sh", "-ec", script, log=stopped.log_file)
    stopped.wait_for_log("NESTOR_STARTED")

    def run(*command, groups="--groups=sysrepo"):
        user = ["setpriv", "--reuid=daemon", "--regid=daemon", groups]
        return server.run("nsenter", "--mount", "--target", stopped.process.pid, *user, *command)

    assert "Permission denied" in run("ls", "/var/lib/nestor").stderr
    explain = ["explain", "--mac", "02:00:00:00:00:2a", "--interface-address", "192.0.2.1"]
    for command, words in [(["status"], "0/100"), (["leases", "--json"], "[]"), (explain, "192.0.2.42")]:
        done = run("/run/binary", *command)
        assert words in done.stdout, done.stderr
    outsider = run("/run/binary", "status", groups="--clear-groups")
    assert outsider.returncode == 1 and "member of the group sysrepo" in outsider.stderr, outsider.stderr
