"""The packages, on clean systems that run their own systemd."""

import fcntl
import itertools
import json
import os
import re
import shutil
import subprocess
import sysconfig
from dataclasses import dataclass

import pytest

from harness.appliance import Appliance
from harness.base import NESTOR, ROOT
from harness.models import DIRECT, leaves, v4
from harness.previous import PREVIOUS

REVISION = max((ROOT / "yang/modules").glob("nestor-dhcp@*")).stem.split("@")[1]
OLDEST_SYSREPO = "5.2.29"
PLUGIN = f"/usr/lib/{sysconfig.get_config_var('MULTIARCH')}/sysrepo/plugins/nestor-1.so"
NET_BIND_SERVICE_AND_NET_RAW = 1 << 10 | 1 << 13


@dataclass
class Target:
    system: str
    variant: str
    suffix: str
    install: str
    remove: str


TARGETS = {
    "deb": Target("bare", "bundled", "deb", "dpkg -i", "dpkg -r"),
    "system deb": Target("with-sysrepo", "system", "deb", "dpkg -i", "dpkg -r"),
    # This system's own packages are not in rpm's database.
    "rpm": Target("with-rpm", "bundled", "rpm", "rpm -U --nodeps", "rpm -e --nodeps"),
}


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def with_earlier_revisions(program):
    """Moves every revision of Nestor's own modules back by ten years, which keeps their order."""
    texts = b"".join(file.read_bytes() for file in (ROOT / "yang/modules").glob("nestor-*.yang"))
    for date in set(re.findall(rb"revision (\d{4}-\d\d-\d\d)", texts)):
        program = program.replace(date, b"%d" % (int(date[:4]) - 10) + date[4:])
    return program


@pytest.fixture
def package(tmp_path_factory):
    """Builds a package once for all workers. The older one has an earlier revision of the modules, which differs."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def build(variant, suffix, older=False):
        folder, binary = base / f"packages-{variant}-{older}", NESTOR
        with open(folder.with_suffix(".lock"), "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if older and not folder.exists():
                binary = shutil.copy(NESTOR, folder.with_suffix(".bin"))
                binary.write_bytes(
                    with_earlier_revisions(NESTOR.read_bytes()).replace(b"delete-lease", b"remove-lease")
                )
            if not any(folder.glob("*.rpm")):
                version = {"VERSION": "0.0.1"} if older else {}
                run(
                    ROOT / "tools/package",
                    variant,
                    folder,
                    env=os.environ | {"BINARY": str(binary), "QUICK": "1"} | version,
                )
        return next(folder.glob(f"*.{suffix}"))

    return build


@pytest.fixture
def appliance(cleanup, server, tmp_path):
    def boot(system):
        (tmp_path / "srv").mkdir()
        return cleanup(Appliance(server, tmp_path / "srv", system)).boot()

    return boot


@pytest.mark.parametrize("name", TARGETS)
def test_life_of_an_installation(package, appliance, client, name):
    target = TARGETS[name]
    box = appliance(target.system)

    def install(older=False):
        file = shutil.copy(package(target.variant, target.suffix, older), box.folder / f"nestor.{target.suffix}")
        box.forget_session()
        box.run(f"{target.install} {file.name}")

    def start():
        # A DEB starts its service, and an RPM leaves that to the administrator.
        box.run("systemctl enable --now nestor" if target.suffix == "rpm" else "systemctl is-active nestor")

    install(older=True)
    start()
    assert box.host.run("ss", "-Hlntu0").stdout == ""
    status = box.run("cat /proc/$(systemctl show -P MainPID nestor)/status").stdout
    assert re.search(r"Uid:\s+(\d+)", status)[1] == box.run("id -u nestor").stdout.strip() != "0"
    assert {int(mask, 16) for mask in re.findall(r"Cap(?:Eff|Bnd):\s+(\w+)", status)} == {NET_BIND_SERVICE_AND_NET_RAW}

    box.run("nestor user add admin --key admin.pub; useradd --user-group --groups sysrepo member")
    box.edit(*DIRECT)
    (box.folder / "edit.xml").write_text(v4(leaves(valid_lifetime=900)))
    box.run("sysrepocfg --edit=edit.xml; sysrepocfg --copy-from running -d startup", user="member")
    assert "192.0.2.100" in box.run("sysrepocfg -X -d operational -m kea-dhcp4-server", user="member").stdout
    clients = [client("udhcpc"), client("dhclient -6")]
    leases = [running.bound() for running in clients]
    assert leases[0].lifetime == 900
    box.edit(v4(leaves(valid_lifetime=901)))
    box.run("systemctl reload nestor; nestor backup backup.tar.gz; nestor restore backup.tar.gz")
    host_key = box.host_key()

    def assert_same_server(lifetime):
        assert [box.leases("dhcp4"), box.leases("dhcp6")] == [[lease.address] for lease in leases]
        v4_lease, v6_lease = (running.renewed() for running in clients)
        assert (v4_lease.address, v4_lease.lifetime) == (leases[0].address, lifetime)
        assert v6_lease.variables["new_dhcp6_server_id"] == leases[1].variables["new_dhcp6_server_id"]
        assert box.host_key() == host_key
        assert not re.search("WARN|ERROR", box.log), box.log

    assert "remove-lease" in box.netconf.get_schema("nestor-dhcp").data
    install()
    assert "delete-lease" in box.netconf.get_schema("nestor-dhcp", REVISION).data
    assert re.search(rf"nestor-dhcp +\| {REVISION}", box.run("sysrepoctl --list").stdout)
    assert_same_server(901)

    box.run(f"{target.remove} nestor; ! systemctl is-active nestor")
    box.power_off()
    box.boot()
    install()
    start()
    assert_same_server(900)

    if target.suffix == "deb":
        box.run("dpkg --purge nestor; test ! -e /var/lib/nestor")
        assert box.run("grep -rls 192.0.2.100 /etc/sysrepo /run/nestor /dev/shm", check=False).stdout == ""


@pytest.mark.parametrize("name", ["deb", "system deb"])
def test_datastore_of_the_previous_release_is_upgraded_and_shared(package, appliance, neighbour, name):
    target = TARGETS[name]
    box = appliance(target.system)
    shutil.copy(package(target.variant, "deb"), box.folder / "nestor.deb")
    box.run("systemctl mask nestor; dpkg -i nestor.deb; useradd --user-group --groups sysrepo member")

    # The previous binary takes the place of the packaged one, with the same loader and libraries.
    box.run("cp /usr/bin/nestor packaged")
    previous = shutil.copy(PREVIOUS, box.folder / "previous")
    run("patchelf", "--force-rpath", "--set-rpath", "/usr/lib/nestor/runtime/libraries", previous)
    run(
        "patchelf",
        "--set-interpreter",
        run("patchelf", "--print-interpreter", box.folder / "packaged").strip(),
        previous,
    )
    box.run("install previous /usr/bin/nestor; systemctl unmask nestor; systemctl start nestor")
    box.run("nestor user add admin --key admin.pub; test ! -e /etc/sysrepo/nestor.db")
    box.edit(*DIRECT)
    box.netconf.copy_config(source="running", target="startup")
    box.edit(v4(leaves(valid_lifetime=901)))
    before = box.config(), box.config("startup")

    box.forget_session()
    box.run("dpkg -i nestor.deb; systemctl is-active nestor")
    assert (box.config(), box.config("startup")) == before
    assert box.run("stat -c '%U %G %a' /etc/sysrepo/nestor.db").stdout == "nestor sysrepo 660\n"

    lifetime = "/kea-dhcp4-server:config/valid-lifetime"
    values = itertools.count(1000)
    for action in ["start", "stop"]:
        box.run(f"systemctl {action} nestor")
        for user, datastore in itertools.product(["root", "member"], ["running", "startup"]):
            value = str(next(values))
            box.run(f"sysrepocfg -S {lifetime} --value {value} -d {datastore}", user=user)
            assert value in box.run(f"sysrepocfg -X -x {lifetime} -d {datastore}", user=user).stdout
    box.forget_session()
    box.run("systemctl start nestor")
    assert "1006" in box.config() and "1007" in box.config("startup")
    assert not re.search("WARN|ERROR", box.log), box.log

    if target.variant == "system":
        box.run("dpkg -r nestor; test ! -e /usr/lib/*/sysrepo/plugins/nestor-1.so")
        assert "1006" in box.run("sysrepocfg -X").stdout
        box.power_off()
        assert "1007" in box.boot().run("sysrepocfg -X").stdout


def test_operator_and_root_may_come_before_the_service(package, appliance):
    box = appliance("bare")
    shutil.copy(package("bundled", "deb"), box.folder / "nestor.deb")
    (box.folder / "edit.xml").write_text("".join(DIRECT))
    box.run("systemctl mask nestor; dpkg -i nestor.deb; useradd --user-group --groups sysrepo member")
    box.run("sysrepocfg --edit=edit.xml", user="member")
    box.run("sysrepocfg -S /kea-dhcp4-server:config/valid-lifetime --value 902; nestor user add admin --key admin.pub")
    box.run("systemctl unmask nestor; systemctl start nestor")
    assert "902" in box.config() and box.edit(v4(leaves(valid_lifetime=903))).ok
    kea = {"Dhcp4": {"server-tag": "east", "control-socket": {"socket-type": "unix", "socket-name": "/run/kea/four"}}}
    kea["Dhcp4"]["loggers"] = [
        {"name": "kea-dhcp4", "severity": "INFO", "output-options": [{"output": "/var/log/kea/4"}]}
    ]
    (box.folder / "kea.conf").write_text(json.dumps(kea))
    assert (
        "it is now /run/nestor/four"
        in box.run("nestor import kea.conf; test -S /run/nestor/four -a -f /var/log/nestor/4").stdout
    )
    assert "east" in box.run("nestor ctl server-tag-get; nestor leases", user="member").stdout
    assert box.run("nestor ctl", user="nobody", check=False).returncode == 1
    assert box.run("sysrepocfg -X -m ietf-system", user="nobody", check=False).stdout == ""


@pytest.mark.parametrize("variant", ["bundled", "system"])
def test_linters_find_no_error(package, variant):
    run("lintian", "--allow-root", "--fail-on", "error,warning", package(variant, "deb"))
    filters = ["--rpmlintrc", ROOT / "rpm/nestor.rpmlintrc", "--ignore-unused-rpmlintrc"]
    assert " 0 errors" in run("rpmlint", *filters, package(variant, "rpm"))


def test_both_packages_have_the_same_files_and_need_only_systemd(package):
    deb, rpm = package("bundled", "deb"), package("bundled", "rpm")
    in_deb = {line.split()[5][1:] for line in run("dpkg-deb", "-c", deb).splitlines() if line[0] != "d"}
    in_rpm = {line.split()[8] for line in run("rpm", "-qlvp", rpm).splitlines() if line[0] != "d"}
    assert {path.rsplit("/")[-1] for path in in_deb ^ in_rpm} == {"LICENSE", "changelog.gz", "copyright", "nestor"}
    assert {"/usr/share/man/man1/nestor-user-add.1.gz", "/usr/lib/nestor/runtime/licences/libc6.txt"} <= in_deb
    assert PLUGIN in in_deb & in_rpm
    assert {need for need in run("rpm", "-qRp", rpm).splitlines() if "rpmlib" not in need} == {"/bin/sh", "systemd"}


def test_system_variant_needs_the_sysrepo_that_is_tested(package):
    depends = run("dpkg-deb", "--field", package("system", "deb"), "Depends").strip().split(", ")
    assert {f"libsysrepo8 (>= {OLDEST_SYSREPO})", f"sysrepo (>= {OLDEST_SYSREPO})"} <= set(depends)
    assert f"sysrepo >= {OLDEST_SYSREPO}" in run("rpm", "-qRp", package("system", "rpm")).splitlines()


def test_system_variants_rpm_has_the_plugin_in_its_own_folder_and_detaches(package):
    rpm = package("system", "rpm")
    assert run("rpm", "--eval", "%{_libdir}/sysrepo/plugins/nestor-1.so") in run("rpm", "-qlp", rpm)
    assert "nestor detach" in run("rpm", "-qp", "--scripts", rpm)
    assert "nestor detach" not in run("rpm", "-qp", "--scripts", package("bundled", "rpm"))


@pytest.mark.parametrize("place", ["system", "private runtime"])
def test_set_up_does_not_settle_for_an_older_sysrepo(tmp_path, place):
    runtime = tmp_path / "runtime"
    environment = os.environ | {"PKG_CONFIG_LIBDIR": str(tmp_path), "NESTOR_RUNTIME_DIR": str(runtime)}

    def asks_for_the_runtime(version):
        if place == "system":
            (tmp_path / "sysrepo.pc").write_text(f"Name: sysrepo\nDescription: sysrepo\nVersion: {version}\n")
        else:
            (runtime / "usr/share/doc/libgcc-s1").mkdir(parents=True, exist_ok=True)
            (runtime / "usr/share/doc/libgcc-s1/copyright").touch()
            (runtime / "VERSIONS").write_text(f"libsysrepo8 {version}-1\n")
        # In a user namespace it is not root, so it says what it would install and changes nothing.
        command = ["unshare", "--user", ROOT / "tools/setup-runtime"]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
        return "installing the sysrepo runtime" in done.stderr

    assert asks_for_the_runtime("5.1.0")
    assert not asks_for_the_runtime(OLDEST_SYSREPO)


def test_local_installation_has_a_tight_unit_and_working_completions(tmp_path):
    run("make", "install", f"DESTDIR={tmp_path}", f"BINARY={NESTOR}", cwd=ROOT)
    prefix = tmp_path / "usr/local"
    assert (tmp_path / PLUGIN.lstrip("/")).is_file()
    report = run("systemd-analyze", "security", "--offline=true", prefix / "lib/systemd/system/nestor.service")
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", report)[1]) <= 3.0
    script = "source $0; COMP_WORDS=(nestor bac) COMP_CWORD=1; _nestor nestor bac nestor; echo ${COMPREPLY[*]}"
    assert run("bash", "-c", script, prefix / "share/bash-completion/completions/nestor") == "backup\n"
    run(prefix / "bin/nestor", "check", prefix / "share/doc/nestor/examples/kea-dhcp4.conf", cwd="/")
