"""A sysrepo repository in a test's folder, with shared memory of its own, and ways to kill Nestor on it."""

import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
from collections import Counter
from pathlib import Path

from harness.base import NESTOR, RUNTIME_DIR

DATASTORES = ["running", "startup", "candidate", "factory-default"]
CHANGING_CALLS = "openat,write,pwrite64,rename,unlink,ftruncate,fchmod,chmod,mkdir,symlink"


def on_runtime(program):
    if not RUNTIME_DIR.exists():
        return [program]
    libraries = RUNTIME_DIR / "lib"
    return [next(libraries.glob("ld-linux*")), "--library-path", libraries, program]


def tool_command(name):
    """One of sysrepo's own programs, with no Nestor in front of it."""
    return on_runtime(RUNTIME_DIR / "usr/bin" / name if RUNTIME_DIR.exists() else name)


def build_bystander(program):
    source = Path(__file__).with_name("bystander.c")
    runtime = ["-isystem", RUNTIME_DIR / "usr/include", "-L", RUNTIME_DIR / "link", "-Wl,--allow-shlib-undefined"]
    subprocess.run(["cc", "-Wall", "-Werror", source, "-o", program, *runtime, "-lsysrepo"], check=True)


class Repository:
    """Nestor takes it for the system's, unless it `is_private`."""

    def __init__(self, folder, is_private):
        self.folder = folder
        self.live = folder / "live"
        self.memory = self.live / "memory"
        self.path = self.live / "state/sysrepo"
        self.memory.mkdir(parents=True)
        self.environment = os.environ | {"SYSREPO_SHM_DIR": str(self.memory)}
        self.location = []
        if is_private:
            self.location = ["--state-dir", self.path.parent]
        else:
            self.path.mkdir(parents=True)
            self.environment["SYSREPO_REPOSITORY_PATH"] = str(self.path)

    def run(self, *command, check=True, environment=None):
        environment = environment or self.environment
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)
        assert not check or done.returncode == 0, f"{command}: {done.returncode} {done.stderr}"
        return done

    def nestor(self, name, *arguments, program=NESTOR, under=(), check=True):
        return self.run(*under, program, *name.split(), *self.location, *arguments, check=check)

    @property
    def tool_environment(self):
        environment = self.environment | {"SYSREPO_REPOSITORY_PATH": str(self.path)}
        if self.location:
            environment["SYSREPO_SHM_PREFIX"] = (self.path.parent / "shm-prefix").read_text().strip()
        return environment

    def tool(self, name, *arguments, check=True):
        return self.run(*tool_command(name), *arguments, check=check, environment=self.tool_environment)

    def edit(self, datastore, *trees):
        (self.folder / "edit.xml").write_text("".join(trees))
        self.tool("sysrepocfg", f"--edit={self.folder}/edit.xml", "-d", datastore)

    def export(self, datastore, *options):
        return json.loads(self.tool("sysrepocfg", "--export", "-f", "json", "-d", datastore, *options).stdout or "{}")

    def contents(self):
        return {datastore: self.export(datastore) for datastore in DATASTORES}

    def modules(self):
        """sysrepo's own record of each module, by name."""
        listed = json.loads((self.path / "data/sysrepo.startup").read_text())
        return {module["name"]: module for module in listed["sysrepo:sysrepo-modules"]["module"]}

    def reboot(self):
        shutil.rmtree(self.memory)
        self.memory.mkdir()

    def save(self):
        subprocess.run(["cp", "-a", self.live, self.folder / "saved"], check=True)

    def restore(self):
        shutil.rmtree(self.live)
        subprocess.run(["cp", "-a", self.folder / "saved", self.live], check=True)

    @contextlib.contextmanager
    def with_another_program(self):
        """It stays connected meanwhile, and must be able to read running at the end unless the test kills it."""
        program = self.folder / "bystander"
        if not program.exists():
            build_bystander(program)
        streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(on_runtime(program), env=self.tool_environment, **streams) as process:
            assert process.stdout.readline() == b"connected\n"
            yield process
        assert process.returncode in (0, -signal.SIGKILL), process.returncode

    def steps_of(self, name):
        """Runs a command of Nestor's, and gives each call of it that changes a file: (call, count so far, text)."""
        trace = self.folder / "trace"
        self.nestor(name, under=["strace", "-y", "-s", "0", "-o", trace, "-e", f"trace={CHANGING_CALLS}"])
        steps, counts, repeats, last = [], Counter(), 0, None
        for line in trace.read_text().splitlines():
            if not (found := re.match(r"(\w+)\(([^,]*)", line)):
                continue
            call = found[1]
            counts[call] += 1
            if " = -1 " in line or (call == "openat" and not re.search("O_CREAT|O_TRUNC", line)):
                continue
            # Of many writes to one file, the first two are enough to leave it empty and torn.
            repeats = repeats + 1 if found[0] == last else 0
            last = found[0]
            if repeats < 2 or call == "openat":
                steps.append((call, counts[call], line.replace(str(self.live), "")))
        return steps

    def kill_at(self, step, name):
        """Runs the command again, and kills it just before that step."""
        call, count, _ = step
        injection = ["-e", f"trace={call}", "-e", f"inject={call}:signal=KILL:when={count}"]
        done = self.nestor(name, under=["strace", "-o", os.devnull, *injection], check=False)
        assert done.returncode == -signal.SIGKILL, done.stderr
