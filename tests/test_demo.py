"""`make run`, as the README's first screen promises it."""

import subprocess

from harness.base import NESTOR, ROOT


def test_demo_shows_both_leases_and_the_statistics_then_exits():
    done = subprocess.run([ROOT / "tools/demo", NESTOR], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "lease of 192.0.2.100 obtained" in done.stderr
    for shown in ["iaaddr 2001:db8:1::100", "iaprefix 2001:db8:100::/56", "pkt4-ack-sent", "pkt6-reply-sent"]:
        assert shown in done.stdout
