"""A clean Debian system, booted with its own systemd on a host's network. Whatever it writes is thrown away."""

import shlex
import signal
import subprocess
from pathlib import Path

from harness.base import TEST_DIR, wait_for
from harness.daemon import Daemon

# Its systemd takes over every process in the control group that it starts in, so it gets one of its own.
_HIERARCHIES = ["/sys/fs/cgroup/unified", "/sys/fs/cgroup/systemd"]
_HYBRID = Path(_HIERARCHIES[0]).is_dir()


class Appliance(Daemon):
    """`folder` is its /srv. What a Daemon does over NETCONF works on its Nestor."""

    def __init__(self, host, folder, system):
        super().__init__(host, folder)
        self.layers = folder.with_name(f"{folder.name}-layers")
        self.root = self.layers / "root"
        self.groups = [Path(top) / host.name for top in (_HIERARCHIES if _HYBRID else ["/sys/fs/cgroup"])]
        folder.chmod(0o755)
        for name in ["root", "upper", "work"]:
            (self.layers / name).mkdir(parents=True)
        self.options = f"lowerdir={TEST_DIR / system},upperdir={self.layers}/upper,workdir={self.layers}/work"

    def boot(self):
        join = "".join(f"mkdir -p {group}; echo $$ >{group}/cgroup.procs\n" for group in self.groups)
        script = f"""
            {join}
            mount -t overlay -o {self.options} overlay {self.root}
            mount -t tmpfs tmpfs /run/systemd 2>/dev/null || true
            umount -l /sys/fs/cgroup 2>/dev/null || true
            mount -t cgroup2 cgroup2 /sys/fs/cgroup
            exec systemd-nspawn --boot --quiet --register=no --keep-unit --console=pipe --link-journal=no \
                --resolv-conf=off --timezone=off --capability=CAP_NET_ADMIN --machine={self.host.name} \
                --directory={self.root} --bind={self.folder}:/srv
        """
        with self.host.entered(), open(self.log_file, "w") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self.process = subprocess.Popen(["unshare", "--mount", "sh", "-ec", script], **streams)
        children = Path(f"/proc/{self.process.pid}/task/{self.process.pid}/children")

        def has_booted():
            assert self.process.poll() is None, self.log_file.read_text()
            self.init = (children.read_text().split() or ["0"])[-1]
            return self.run("systemctl is-system-running", check=False).stdout.strip() in ("running", "degraded")

        wait_for(has_booted, self.log_file.read_text)
        return self

    def run(self, script, check=True, user="root"):
        """Runs shell commands in it, in /srv."""
        identity = f"setpriv --reuid={user} --regid={user} --init-groups sh -ec {shlex.quote(script)}"
        command = ["nsenter", "--all", "--root", "--target", self.init, "sh", "-c", f"cd /srv && exec {identity}"]
        environment = {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin", "DEBIAN_FRONTEND": "noninteractive"}
        done = subprocess.run(command, capture_output=True, text=True, timeout=300, env=environment, input="")
        assert not check or done.returncode == 0, f"{script}\n{done.stdout}{done.stderr}\n{self.log}"
        return done

    @property
    def log(self):
        return self.run("journalctl --unit nestor --output cat --no-pager", check=False).stdout

    def forget_session(self):
        self._session = None

    def power_off(self):
        self.forget_session()
        if self.process and self.process.poll() is None:
            self.process.send_signal(signal.SIGTERM)
            self.process.wait(120)

    def close(self):
        self.power_off()
        for group in filter(Path.exists, self.groups):
            for folder in sorted((path for path in group.rglob("*") if path.is_dir()), reverse=True) + [group]:
                folder.rmdir()
        subprocess.run(["rm", "-rf", "--one-file-system", self.layers], check=True)
