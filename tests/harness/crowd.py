"""Seeded random configurations, and crowds of clients that do random things under them."""

import random

from harness import dhcp6
from harness.configs import client_class, host, option, pd_pool, pool4, pool6, settings
from harness.dhcp4 import Client4, labels, u32
from harness.dhcp6 import IA_NA, IA_PD, Client6, Relay, codes
from harness.twins import ANY

KINDS = ["red", "blue"]
CLIENTS = 14
LEASE_KEYS = ["ip-address", "ip-addresses", "prefixes"]


class Crowd:
    """What the families share. Subnet n is on a link of its own, or in the one shared network."""

    def __init__(self, twins, seed):
        self.twins, self.random = twins, random.Random(seed)
        self.unreserved = self.random.sample(range(1, CLIENTS + 1), CLIENTS)
        # Whether links 1 to 4 are the servers' own; or else whether clients move between links.
        self.is_direct = self.chance(0.25)
        self.roams = not self.is_direct and self.chance(0.4)

    def chance(self, probability):
        return self.random.random() < probability

    def some(self, members, probability=0.3):
        return {key: value for key, value in members.items() if self.chance(probability)}

    def options(self):
        chosen = self.random.sample(range(230, 235), self.random.randint(0, 2))
        flags = settings(always_send=True, never_send=True, client_classes=[self.random.choice(KINDS)])
        return [option(it, self.random.randbytes(2).hex(), csv_format=False) | self.some(flags, 0.15) for it in chosen]

    def guard(self):
        return self.some(
            settings(client_classes=[self.random.choice(KINDS)], evaluate_additional_classes=["late"]), 0.2
        )

    def inherited(self):
        valid = self.random.choice([200, 600, 1000])
        lifetimes = settings(valid_lifetime=valid, min_valid_lifetime=valid // 2, max_valid_lifetime=valid * 2)
        rest = settings(
            renew_timer=self.random.choice([50, 90]),
            rebind_timer=self.random.choice([95, 500]),
            calculate_tee_times=self.chance(0.5),
            cache_threshold=self.random.choice([0.0, 0.1, 0.6]),
            store_extended_info=self.chance(0.5),
        )
        return (lifetimes if self.chance(0.4) else {}) | self.some(rest | self.own_settings())

    def subnet(self, number):
        firsts = self.random.sample([10, 20, 30], self.random.randint(1, 3))
        pools = [self.pool(number, first, first + self.random.randint(1, 3)) for first in firsts]
        pools = [pool | self.guard() | {"option-data": self.options()} for pool in pools]
        hosts = [self.host(number, last) for last in (11, 100) if self.unreserved and self.chance(0.5)]
        members = {"id": number, "pools": pools, "reservations": hosts, "option-data": self.options()}
        return self.prefixes(number) | members | self.inherited()

    def host(self, number, last):
        named = self.some(settings(option_data=self.options(), hostname="kept.example.org"))
        return self.identity(self.unreserved.pop()) | self.reserved(number, last) | named

    def config(self):
        key = f"subnet{self.twins.family}"
        classes = [client_class(kind, f"option[250].hex == '{kind}'", option_data=self.options()) for kind in KINDS]
        classes.append(client_class("late", only_in_additional_list=True, option_data=self.options()))
        members = [self.subnet(number) | self.guard() for number in self.random.sample([1, 2, 3], 3)]
        for member in members:
            # In a shared network Kea is unsteady about a reserved name: see names-across-pools.
            for reservation in member["reservations"]:
                reservation.pop("hostname", None)
        shared = {"name": "floor", key: members, "option-data": self.options()} | self.inherited()
        server = {key: [self.subnet(4), self.subnet(5)], "shared-networks": [shared], "client-classes": classes}
        rest = self.some(settings(ddns_qualifying_suffix="example.org"), 0.5) | {"decline-probation-period": 300}
        if self.is_direct:
            shared["interface"], server[key][0]["interface"] = "eth1", "eth2"
        for change in (self.classify_hosts, self.make_hosts_global):
            if self.chance(0.4):
                change(server, members + server[key])
        return server | {"option-data": self.options()} | self.inherited() | rest

    def classify_hosts(self, server, subnets):
        """Puts hosts in classes, and guards pools with classes that depend on reservations."""
        server["client-classes"] += [
            client_class("guest", "not member('KNOWN')", option_data=self.options(), valid_lifetime=333),
            client_class("regular", "member('red') and member('KNOWN')", option_data=self.options()),
            client_class("gold", option_data=self.options(), valid_lifetime=444),
        ]
        for subnet in subnets:
            for reservation in subnet["reservations"]:
                reservation |= self.some(settings(client_classes=[self.random.choice([*KINDS, "gold"])]), 0.7)
                for key in LEASE_KEYS if self.chance(0.4) else []:
                    reservation.pop(key, None)
            for pool in subnet["pools"]:
                pool |= self.some(settings(client_classes=[self.random.choice(["KNOWN", "guest", "regular", "gold"])]))

    def make_hosts_global(self, server, subnets):
        """Only those with nothing in a pool, since a pool takes no notice of a global reservation."""
        server |= settings(reservations=[], reservations_global=True, early_global_reservations_lookup=self.chance(0.5))
        for subnet in subnets:
            outside = self.reserved(subnet["id"], 100)
            for reservation in list(subnet["reservations"]):
                if all(reservation.get(key) in (None, outside.get(key)) for key in LEASE_KEYS[:2]):
                    subnet["reservations"].remove(reservation)
                    reservation.pop("hostname", None)
                    server["reservations"].append(reservation)
            subnet |= self.some(settings(reservations_global=False), 0.1)

    def place(self, client, link):
        is_local = self.is_direct and link != 5
        client.interface = "eth2" if is_local and link == 4 else "eth1"
        self.connect(client, None if is_local else link)

    def reservations_of(self, client, reservations):
        return [it for it in reservations if self.identity(client.number).items() <= it.items()]

    def way_out(self, client):
        """Kea does not bring a host back to a reserved address that it declined: see the `reserved-` differences."""
        return client.decline if client.number in self.unreserved else client.release

    def run(self, steps):
        config = self.config()
        self.twins.serve(config)
        links = self.random.sample([1, 2, 3], 2) + [4, 5]
        clients = [self.client(number) for number in range(1, CLIENTS + 1)]
        for client in clients:
            self.place(client, self.random.choice(links))
        for _ in range(steps):
            if self.chance(0.25):
                self.twins.wait(self.random.choice([1, 5, 40, 40, 150, 400]))
            if self.roams and self.chance(0.15):
                client, link = self.random.choice(clients), self.random.choice(links)
                # A host with a global prefix stays where it is: see roaming-prefix.
                if not any("prefixes" in it for it in self.reservations_of(client, config.get("reservations", []))):
                    self.place(client, link)
            # Nobody asks for a reserved address that is not theirs: see reserved-in-sibling.
            self.act(self.random.choice(clients), clients[self.random.choice(self.unreserved) - 1])
        answered = [step for step in self.twins.history if "->" in step and not step.endswith("None")]
        assert len(answered) > steps // 4


class Crowd4(Crowd):
    def own_settings(self):
        return settings(
            match_client_id=self.chance(0.5),
            offer_lifetime=self.random.choice([0, 30]),
            next_server=f"10.9.9.{self.random.randint(1, 9)}",
            boot_file_name=f"boot{self.random.randint(1, 9)}",
        )

    def config(self):
        return super().config() | self.some(settings(authoritative=True, echo_client_id=False))

    def identity(self, number):
        return host(number)

    def prefixes(self, number):
        return {"subnet": f"10.0.{number}.0/24"}

    def pool(self, number, first, last):
        return pool4(first, last, f"10.0.{number}")

    def reserved(self, number, last):
        return {"ip-address": f"10.0.{number}.{last}"}

    def connect(self, client, link):
        client.relay = link and f"10.0.{link}.1"

    def client(self, number):
        asked = bytes(self.random.sample(range(230, 235), 3))
        habits = {61: bytes([1, number]), 250: self.random.choice(KINDS), 55: asked, 12: f"Host{number}"}
        habits = self.some(habits, 0.6) | self.some(
            {51: u32(self.random.choice([150, 700])), 81: b"\5\0\0" + labels("pc")}, 0.15
        )
        agent = {1: f"port{number}"} if self.chance(0.5) else None
        return Client4(self.twins, number, habits, agent=agent, flags=self.random.choice([0, 0x8000]))

    def act(self, client, other):
        if client.address is None or self.chance(0.25):
            offer = client.discover(wants=other.address if self.chance(0.2) else None, expect=ANY)
            if offer and self.chance(0.85):
                client.request(expect=ANY)
            return
        actions = [
            *[lambda: client.renew(expect=ANY)] * 3,
            lambda: client.rebind(expect=ANY),
            lambda: client.reboot(expect=ANY),
            lambda: client.request(wants=other.address, expect=ANY),
            lambda: client.inform(ciaddr=client.address, expect=ANY),
            client.release,
            self.way_out(client),
        ]
        self.random.choice(actions)()


class Crowd6(Crowd):
    def own_settings(self):
        return settings(preferred_lifetime=self.random.choice([90, 400]))

    def identity(self, number):
        """A DUID with no MAC address in it, since Kea would leave that in the lease for the next client."""
        return {"duid": f"00020000{number:02x}"}

    def prefixes(self, number):
        pools = [pd_pool(f"3000:{number}::", 54, 56), pd_pool(f"3001:{number}::", 59, 60)]
        return {"subnet": f"2001:db8:10{number}::/64", "pd-pools": [pool | self.guard() for pool in pools]}

    def pool(self, number, first, last):
        return pool6(first, last, f"2001:db8:10{number}")

    def reserved(self, number, last):
        prefix = f"3000:{number}:0:100::/56" if last < 100 else f"3002:{number}::/48"
        return {"ip-addresses": [f"2001:db8:10{number}::{last:x}"]} | self.some({"prefixes": [prefix]}, 0.5)

    def connect(self, client, link):
        client.relays = [Relay(f"2001:db8:10{link}::1", {18: "port"})] if link else []

    def client(self, number):
        asked = codes(*self.random.sample(range(230, 235), 3))
        habits = self.some({250: self.random.choice(KINDS), 6: asked, 39: b"\1" + labels(f"host{number}")}, 0.6)
        habits[1] = bytes.fromhex(self.identity(number)["duid"])
        wants = self.random.choice([(IA_NA,), (IA_NA, IA_PD), (IA_PD,)])
        return Client6(self.twins, number, habits, wants=wants)

    def act(self, client, other):
        if not any(client.held.values()) or self.chance(0.25):
            hinted = [dhcp6.pd("::/60") if code == IA_PD else dhcp6.na() for code, _ in client.held]
            client.solicit(**{"ias": hinted} if self.chance(0.2) else {})
            if self.chance(0.85):
                client.request()
            return
        theirs = [dhcp6.association(code, *other.held.get((code, 1), [])) for code, _ in client.held]
        actions = [
            *[client.renew] * 3,
            # There is no answer about a prefix if no subnet admits the client.
            lambda: client.rebind(expect=ANY) or self.twins.excuse("drop-counts"),
            client.request,
            lambda: client.confirm(expect=ANY),
            lambda: client.renew(ias=theirs),
            client.inform,
            client.release,
            self.way_out(client),
        ]
        self.random.choice(actions)()
