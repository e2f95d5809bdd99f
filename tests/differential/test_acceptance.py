"""Corners of a configuration: what `kea-dhcp4 -t` and `kea-dhcp6 -t` make of them, and what `nestor check` does."""

import json
import subprocess

import pytest

from harness.configs import definition, dhcp4, dhcp6, host, option, pd_pool, remote6, subnet4
from harness.daemon import nestor
from harness.kea import KEA_ROOT


def raw(data):
    return {"option-data": [option(230, data, csv_format=False)]}


def defined(kind, data, **more):
    return {"option-def": [definition("own", 230, kind, **more)], "option-data": [option("own", data)]}


# Whether Kea loads it, and whether Nestor does.
BOTH, NEITHER, ONLY_KEA, ONLY_NESTOR = (True, True), (False, False), (True, False), (False, True)
CASES = [
    (BOTH, {"valid-lifetime": -1}),
    (BOTH, raw("1:2:a")),
    (BOTH, defined("boolean", "TRUE")),
    (NEITHER, raw("01,02")),
    (NEITHER, defined("uint8", "256")),
    (NEITHER, defined("record", "1", record_types="uint8,string")),
    (NEITHER, {"min-valid-lifetime": 2000}),
    (ONLY_KEA, {"valid-lifetime": 2**32}),
    (ONLY_KEA, {"t1-percent": 1.5, "calculate-tee-times": False}),
    (ONLY_KEA, {"hostname-char-set": "[^a-z[]"}),
    (ONLY_KEA, {"reservations": [host(1, duid="")]}),
    (ONLY_KEA, {"reservations": [host(1, client_classes=[""])]}),
    (ONLY_KEA, {"option-def": [definition("own", 230, "internal")]}),
    (ONLY_NESTOR, raw("0102 0304")),
    (ONLY_NESTOR, {"relay": {}}),
]


def verdicts(contenders, family, config):
    kea = contenders[0].kea
    (kea.folder / "trial.conf").write_text(json.dumps({f"Dhcp{family}": config}))
    command = ["chroot", KEA_ROOT, f"kea-dhcp{family}", "-t", f"{kea.inside}/trial.conf"]
    runs = subprocess.run(command, capture_output=True), nestor("check", kea.folder / "trial.conf", check=False)
    assert {run.returncode for run in runs} <= {0, 1}
    return tuple(run.returncode == 0 for run in runs)


@pytest.mark.parametrize("family", [4, 6])
@pytest.mark.parametrize(("expected", "keys"), CASES, ids=[str(keys) for _, keys in CASES])
def test_corner(contenders, family, expected, keys):
    in_subnet = {key: value for key, value in keys.items() if key != "option-def"}
    config = dhcp4(subnet4() | in_subnet) if family == 4 else dhcp6(remote6("2001:db8:1", 1) | in_subnet)
    config |= {key: keys[key] for key in keys.keys() - in_subnet.keys()}
    assert verdicts(contenders, family, config) == expected


def test_excluded_prefix_with_bits_beyond_its_length(contenders):
    pool = pd_pool("3000::", 48, 56, excluded_prefix="3000::1", excluded_prefix_len=64)
    assert verdicts(contenders, 6, dhcp6(remote6("2001:db8:1", 1, pd_pools=[pool]))) == ONLY_KEA
