"""The reference Kea, run by chroot."""

import contextlib
import html
import json
import re
import shutil
import socket
import tempfile
from pathlib import Path

from harness.base import TEST_DIR, wait_for

KEA_ROOT = TEST_DIR / "kea"
EXAMPLES = KEA_ROOT / "usr/share/doc/kea/examples"


def with_files_in(folder):
    """What to start a server under, so that its hook libraries may use files there."""
    return ["env", f"KEA_HOOK_SCRIPTS_PATH={folder}", f"KEA_LEGAL_LOG_DIR={folder}"]


def has_started(log):
    """Parts of Kea log a `_STARTED` of their own before the server's sockets are open."""
    return re.search(r"\b(DHCP[46]|NESTOR)_STARTED\b", log)


def manual_page(name):
    return html.unescape(re.sub(r"<[^>]+>", "", (EXAMPLES.parent / "html" / name).read_text()))


def keywords(family):
    """Every key in the grammar of one server."""
    rules = manual_page("grammar/grammar.html").split(f"dhcp{family}_parser.yy")[1].split("_parser.yy")[0]
    # The page misspells this one key.
    return set(re.findall(r'"([\w-]+)" ":"', rules.replace("ddns-ttl-mix", "ddns-ttl-max")))


class Kea:
    """One Kea server on a host, with a folder of its own inside the chroot."""

    def __init__(self, host, family):
        self.host, self.family = host, family
        self.folder = Path(tempfile.mkdtemp(prefix="nestor-", dir=KEA_ROOT / "tmp"))
        self.folder.chmod(0o750)
        self.inside = f"/tmp/{self.folder.name}"
        self.section = f"Dhcp{family}"

    def close(self):
        shutil.rmtree(self.folder)

    def command(self, socket_path, command):
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(60)
            connection.connect(str(socket_path))
            connection.sendall(json.dumps({"command": command}).encode())
            reply = b"".join(iter(lambda: connection.recv(1 << 16), b""))
        return reply and json.loads(reply)

    @contextlib.contextmanager
    def running(self, text, under=(), program=None):
        """Yields the process. -X lifts Kea's rules on paths, which some of its own examples break."""
        (self.folder / "kea.conf").write_text(text)
        places = ["DHCP_DATA_DIR", "CONTROL_SOCKET_DIR", "PIDFILE_DIR", "LOCKFILE_DIR", "LOG_FILE_DIR"]
        process = self.host.start(
            *["chroot", KEA_ROOT, *under, program or f"kea-dhcp{self.family}", "-X", "-c", f"{self.inside}/kea.conf"],
            log=self.folder / "output",
            env={f"KEA_{place}": self.inside for place in places},
        )
        try:
            yield process
        finally:
            process.terminate()
            process.wait(60)

    def config_get(self, text, socket_name):
        """What Kea makes of a file that has a Unix control socket, or None if Kea refuses the file."""
        socket_path = self.folder / socket_name

        def ask():
            with contextlib.suppress(FileNotFoundError, ConnectionError):
                return self.command(socket_path, "config-get")

        with self.running(text) as process:
            reply = wait_for(lambda: ask() or process.poll() is not None, lambda: self.output[-2000:])
        return None if reply is True else reply["arguments"][self.section]

    @property
    def output(self):
        return (self.folder / "output").read_text(errors="replace")
