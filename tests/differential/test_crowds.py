"""Random clients over generated configurations. NESTOR_CROWDS sets how many seeds each family gets."""

import os

import pytest

from harness.crowd import Crowd4, Crowd6

SEEDS = range(int(os.environ.get("NESTOR_CROWDS", "20")))


@pytest.mark.parametrize("seed", SEEDS)
def test_v4_crowd(v4, seed):
    v4.excuse("leftovers-in-leases")
    Crowd4(v4, seed).run(150)


@pytest.mark.parametrize("seed", SEEDS)
def test_v6_crowd(v6, seed):
    v6.excuse("lease-counts", "v6-event-counts", "leftovers-in-leases")
    Crowd6(v6, seed).run(150)
