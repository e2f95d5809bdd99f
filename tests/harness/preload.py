"""Libraries that are preloaded into the programs under test."""

import subprocess
from pathlib import Path


def build(name, folder, *flags):
    source, library = Path(__file__).with_name(f"{name}.c"), folder / f"{name}.so"
    command = ["cc", "-D_GNU_SOURCE", "-shared", "-fPIC", "-Wall", "-Werror", *flags, source, "-o", library]
    subprocess.run(command, check=True)
    return library


def with_test_disk(folder):
    """What to start a program under, so that the files in `folder` rule its writes as disk.c says."""
    return ["env", f"LD_PRELOAD={build('disk', folder)}", f"TEST_DISK={folder}"]
