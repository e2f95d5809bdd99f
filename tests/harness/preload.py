"""Libraries that are preloaded into the programs under test."""

import subprocess
import tempfile
from pathlib import Path

from harness.base import wait_for

# The step at which a commit is stored, and its subscribers do not know it yet.
STORED = "writev ."


def build(name, folder, *flags):
    source, library = Path(__file__).with_name(f"{name}.c"), folder / f"{name}.so"
    command = ["cc", "-D_GNU_SOURCE", "-shared", "-fPIC", "-Wall", "-Werror", *flags, source, "-o", library]
    subprocess.run(command, check=True)
    return library


class Disk:
    """Meddles with the writes of a program that is started `under` it. disk.c says how a step is named."""

    def __init__(self, folder):
        self.folder = Path(tempfile.mkdtemp(prefix="disk-", dir=folder))
        self.under = ["env", f"LD_PRELOAD={build('disk', self.folder)}", f"TEST_DISK={self.folder}"]

    def hold(self, step):
        (self.folder / "hold").write_text(step)

    def wait_until_held(self):
        wait_for((self.folder / "held").exists, "a write to be held")

    def release(self):
        (self.folder / "hold").unlink()

    def fail(self, step):
        (self.folder / "fail").write_text(step)

    def mend(self):
        (self.folder / "fail").unlink()

    def kill(self, step):
        (self.folder / "die").write_text(step)
