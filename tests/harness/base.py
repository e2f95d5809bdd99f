"""Where things are, and how to wait for them."""

import os
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
NESTOR = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / os.environ.get("NESTOR_PROFILE", "debug") / "nestor"
TEST_DIR = Path(os.environ.get("NESTOR_TEST_DIR", "/usr/local/lib/nestor/test"))


def wait_for(probe, what, seconds=60):
    """Returns the first true value of probe(). The limit is there to end a hang, not to measure speed."""
    deadline = time.monotonic() + seconds
    while not (found := probe()):
        assert time.monotonic() < deadline, f"gave up waiting for {what() if callable(what) else what}"
        time.sleep(0.03)
    return found
