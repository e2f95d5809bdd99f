"""A change to an IETF model that is checked in part is judged and served as if all of it had been read."""

import random

import pytest

from harness.daemon import NESTOR_DHCP
from harness.models import ietf4, ietf6, interfaces, leaves, link4, link6, nested, v4, v6

ROUNDS = 120
# A name that is a number becomes the subnet's id, unless the Kea model or another subnet has that.
NAMES = ["1", "2", "north"]
CLIENTS = [1, 2, 3]


def own(name, value):
    return f'<{name} xmlns="{NESTOR_DHCP}">{value}</{name}>'


def removed(element):
    return element.replace(">", ' nc:operation="remove">', 1)


def edit4(chance):
    link = chance.randrange(len(NAMES))
    name = leaves(ip_pool_name=NAMES[link])
    bounds = nested("section", leaves(start_ip=f"10.0.{link}.100", end_ip=f"10.0.{link}.100"))
    whole = name + leaves(gateway_mask=f"10.0.{link}.0/24") + bounds
    keys = leaves(
        mac_address=f"02:00:00:00:00:0{chance.choice(CLIENTS)}", ip_address=f"10.0.{link}.{chance.randint(1, 3)}"
    )
    host = nested("manual-allocation", keys)
    return chance.choice(
        [
            *[ietf4(nested("ip-pool", whole, host))] * 4,
            *[ietf4(nested("ip-pool", whole, removed(host)))] * 3,
            ietf4(removed(nested("ip-pool", name))),
            ietf4(nested("ip-pool", whole, own("subnet-id", chance.randint(1, 3)))),
            ietf4(leaves(lease_time=chance.randint(600, 700))),
            v4(link4(chance.randint(1, 2), f"10.0.{chance.randint(2, 5)}")),
            v4(removed(nested("subnet4", leaves(id=chance.randint(1, 2))))),
        ]
    )


def edit6(chance):
    link = chance.randrange(len(NAMES))
    network = f"2001:db8:{link}"
    name = leaves(id=NAMES[link])
    number = chance.randint(1, 2)
    timer = leaves(valid_lifetime=chance.randint(6000, 7000))
    duid = leaves(client_duid=f"0003000102000000000{chance.choice(CLIENTS)}")
    address = nested("host-reservation", leaves(reserved_addr=f"{network}::{chance.randint(1, 4)}"), duid)
    prefix = nested(
        "prefix-reservation", leaves(reserved_prefix=f"2001:db8:f{link}:{chance.randint(1, 3)}00::/56"), duid
    )

    def in_range(*parts):
        return ietf6(
            nested("allocation-ranges/allocation-range", name, leaves(network_prefix=f"{network}::/64"), *parts)
        )

    def in_pool(*parts):
        only = f"{network}::{number}00"
        bounds = leaves(pool_id=number, pool_prefix=f"{network}::/64", start_address=only, end_address=only)
        return in_range(nested("address-pools/address-pool", bounds, *parts))

    def in_prefix_pool(host):
        bounds = leaves(pool_id="pd", pool_prefix=f"2001:db8:f{link}::/48", client_prefix_length=56)
        return in_range(nested("prefix-pools/prefix-pool", bounds, nested("host-reservations", host)))

    return chance.choice(
        [
            *[in_pool(nested("host-reservations", address))] * 5,
            *[in_pool(nested("host-reservations", removed(address)))] * 2,
            *[in_prefix_pool(prefix)] * 2,
            in_prefix_pool(removed(prefix)),
            in_pool(timer),
            in_range(timer),
            in_range(nested("address-pools", removed(nested("address-pool", leaves(pool_id=number))))),
            ietf6(nested("allocation-ranges", timer)),
            ietf6(nested("allocation-ranges", removed(nested("allocation-range", name)))),
            v6(link6(chance.randint(2, 4))),
            v6(removed(nested("subnet6", leaves(id=chance.randint(2, 4))))),
        ]
    )


def explanations(admin, family, source):
    """What each client would get on each link."""
    texts = []
    for link in range(len(NAMES)):
        relay = f"10.0.{link}.254" if family == 4 else f"2001:db8:{link}::fe"
        for client in CLIENTS:
            asks = leaves(server=f"dhcp{family}", source=source, mac=f"02:00:00:00:00:0{client}", relay=relay)
            asks += leaves(interface="eth1", interface_address="192.0.2.1" if family == 4 else "2001:db8:ffff::1")
            asks += leaves(ia_na="true", ia_pd="true") if family == 6 else ""
            texts.append(admin.ask(f'<explain xmlns="{NESTOR_DHCP}">{asks}</explain>').accepted().text)
    return texts


@pytest.mark.parametrize(("family", "next_edit", "model"), [(4, edit4, v4), (6, edit6, v6)])
def test_random_edits(admin, family, next_edit, model):
    chance = random.Random(family)
    admin.change(model(interfaces("eth1"))).accepted()
    verdicts, seen = [], set()
    for _ in range(ROUNDS):
        edit = next_edit(chance)
        # A test reads the whole configuration, and so does an explanation from a candidate that differs.
        whole = admin.change(edit, options=leaves(test_option="test-only"))
        verdicts.append(admin.change(edit).tag)
        assert verdicts[-1] == whole.tag, edit
        admin.change(model(leaves(server_tag="other")), target="candidate").accepted()
        served = explanations(admin, family, "running")
        assert served == explanations(admin, family, "candidate"), edit
        admin.ask("<discard-changes/>").accepted()
        seen.update(served)
    assert ROUNDS / 2 < verdicts.count(None) < ROUNDS and len(seen) > 30
