"""docs/kea-compatibility.md and the statistics, against Kea's own lists."""

import re
from pathlib import Path

from harness.base import ROOT
from harness.configs import dhcp4, dhcp6
from harness.kea import keywords, manual_page

PAGE = (ROOT / "docs/kea-compatibility.md").read_text()


def section(title):
    return PAGE.split(f"\n## {title}\n")[1].split("\n## ")[0]


def test_every_keyword_has_a_status():
    listed = set(re.findall(r"`([\w-]+)`", section("Keywords")))
    assert (keywords(4) | keywords(6)) - listed == set()


def test_every_listed_difference_is_one_that_a_test_meets():
    tests = "".join(
        file.read_text() for file in [*Path(__file__).parent.glob("test_*.py"), ROOT / "tests/harness/command_cases.py"]
    )
    listed = re.findall(
        r"^\| `([\w-]+)` \|",
        section("Differences in replies, leases and statistics") + section("Differences in commands"),
        re.M,
    )
    assert len(listed) > 20 and [name for name in listed if f'"{name}"' not in tests] == []


def assert_has_the_manuals_statistics(twins):
    chapter = manual_page(f"arm/dhcp{twins.family}-srv.html").split(
        f"Statistics in the DHCPv{twins.family} Server\uf0c1"
    )[1]
    names = re.findall(r"^(\S+)\n(?:big )?integer$", chapter, re.M)
    # The running Kea ends the names of these with "-nas".
    names = {
        re.sub("registered$", "registered-nas", name).replace("[id]", "[1]").replace("[pid]", "[0]") for name in names
    }
    assert len(names) > 45 and names - set(twins.nestor.statistics()) == set()


def test_v4_statistics_of_the_manual(v4):
    assert_has_the_manuals_statistics(v4.serve(dhcp4()))


def test_v6_statistics_of_the_manual(v6):
    assert_has_the_manuals_statistics(v6.serve(dhcp6()))
