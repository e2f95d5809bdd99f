"""The previous release, which keeps its modules in sysrepo's JSON files. tools/build-previous builds it."""

import os
import subprocess
from pathlib import Path

from harness.base import NESTOR, TEST_DIR
from harness.daemon import Daemon

PREVIOUS = Path(os.environ.get("NESTOR_PREVIOUS", TEST_DIR / "previous" / NESTOR.parent.name / "nestor"))


class PreviousDaemon(Daemon):
    """An instance that only the previous release has worked on."""

    def with_modules(self):
        if not self.state.exists():
            self.command("user list")
        return self

    def launch(self, *arguments, under=(), program=None):
        super().launch(*arguments, under=under, program=PREVIOUS)

    def command(self, name, *arguments, check=True):
        command = [PREVIOUS, *name.split(), "--state-dir", self.state, *arguments]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
        assert not check or done.returncode == 0, done.stderr
        return done
