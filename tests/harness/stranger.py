"""Another program that uses an instance's datastore."""

import os
import signal
import tempfile
from pathlib import Path

from harness.base import wait_for
from harness.preload import build


class Stranger:
    """Its `role` is "lock", "subscribe" or "listen"; stranger.c says what those do."""

    def __init__(self, instance, role, datastore="running"):
        self.folder = Path(tempfile.mkdtemp(prefix="stranger-", dir=instance.folder))
        library = build("stranger", self.folder)
        under = ["env", f"LD_PRELOAD={library}", f"TEST_STRANGER={self.folder}", f"TEST_ROLE={role}"]
        self.process = instance.start_command("sysrepocfg", "-X", "-d", datastore, under=under)
        wait_for((self.folder / "ready").exists, (instance.folder / "command.log").read_text)

    def wait_until_asked(self):
        wait_for((self.folder / "asked").exists, "a commit to reach the other subscriber")

    def events(self):
        return (self.folder / "events").read_text().splitlines()

    def kill(self):
        os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
