"""Seeded random Kea configs that Kea loads."""

import random

AWKWARD = ["plain", "it's", 'say "hi"', "both ' and \"", "<a>&amp;]]>", " padded ", "back\\slash", "a\tb\nc", "[x='y']"]
CLASSES = ["zebra", "apple", "mango", "kiwi"]


class Generator:
    def __init__(self, family, seed):
        self.family, self.random = family, random.Random(seed)
        self.ids = iter(self.random.sample(range(1, 250), 40))

    def some(self, members):
        """About half of the members, in a random order."""
        return dict(self.random.sample(list(members.items()), self.random.randint(0, len(members))))

    def several(self, items, least=0):
        return self.random.sample(items, self.random.randint(least, len(items)))

    def flag(self):
        return self.random.random() < 0.5

    def text(self):
        return self.random.choice(AWKWARD)

    def notes(self):
        # Kea's config-get does not escape the keys of a map, so only the values are awkward.
        context = {"site": [self.text(), self.random.randint(-5, 2**40), 0.25, None, {"deep": self.flag()}]}
        return self.some({"comment": self.text(), "user-context": context})

    def address(self, network, host):
        return f"10.{network}.0.{host}" if self.family == 4 else f"2001:DB8:{network:x}:0::{host:x}"

    def options(self):
        servers, code = ("domain-name-servers", 6) if self.family == 4 else ("dns-servers", 23)
        options = [
            {"name": servers, "data": self.address(0, 53), "client-classes": ["zebra"]},
            {"code": code, "data": self.address(0, 53), "client-classes": ["mango", "apple"]},
            {"name": servers, "code": code, "data": f"{self.address(0, 9)}, {self.address(0, 1)}"},
            {"name": "motto", "data": self.text()},
            {"code": 230, "csv-format": False, "data": "0A0b"},
            {"name": "inner", "space": "box", "data": "7"},
            {"name": "flag"},
        ]
        flags = {"always-send": self.flag(), "never-send": self.flag()}
        return {"option-data": [option | self.some(flags) | self.notes() for option in self.several(options)]}

    def naming(self):
        return self.some(
            {
                "ddns-qualifying-suffix": "example.test",
                "ddns-replace-client-name": self.random.choice(["never", "when-present"]),
                "ddns-ttl-percent": self.random.choice([0.1, 0.333, 1.0, 1.5]),
                "hostname-char-set": "[^A-Za-z0-9.-]",
            }
        )

    def inherited(self):
        shared = {
            "valid-lifetime": self.random.randint(4000, 2**32 - 1),
            "renew-timer": self.random.randint(1, 999),
            "rebind-timer": self.random.randint(1000, 1999),
            "t1-percent": self.random.randint(1, 49) / 100,
            "cache-threshold": self.random.choice([0.0, 0.1, 0.0001]),
            "allocator": self.random.choice(["iterative", "random"]),
            "reservations-global": self.flag(),
        }
        own = {"next-server": self.address(0, 2), "boot-file-name": self.text(), "match-client-id": self.flag()}
        own = own if self.family == 4 else {"preferred-lifetime": self.random.randint(2000, 3999)}
        return self.some(shared | own) | self.naming() | self.options() | self.notes()

    def guards(self):
        return self.some({key: self.several(CLASSES, 1) for key in ("client-classes", "evaluate-additional-classes")})

    def host(self, network, number):
        kind = self.random.choice(["hw-address", "duid", "flex-id"])
        host = {kind: f"'it\"s {number}'" if kind == "flex-id" else f"02:AB:00:00:00:{number:02x}"}
        if self.family == 4:
            host |= self.some({"ip-address": self.address(network, 200 + number)})
        else:
            blocks = self.several([f"3001:{network:x}:{number}:{block}00::" for block in (1, 2, 3)], 1)
            host["ip-addresses"] = [self.address(network, base + number) for base in self.several([300, 200, 400])]
            host["prefixes"] = [f"{block}/56" for block in blocks]
            host |= self.some({"excluded-prefixes": [f"{block}/64" if self.flag() else "" for block in blocks]})
        return host | self.some({"client-classes": self.several(CLASSES)}) | self.options() | self.notes()

    def hosts(self, network):
        return {"reservations": [self.host(network, number) for number in self.several([1, 2, 3])]}

    def subnet(self):
        network = next(self.ids)
        ranges = [
            f"{self.address(network, 10)}-{self.address(network, 20)}",
            f"{self.address(network, 30)} - {self.address(network, 30)}",
            f"{self.address(network, 64)}/{27 if self.family == 4 else 123}",
        ]
        prefix = f"{self.address(network, self.random.choice([0, 0, 1]))}/{24 if self.family == 4 else 64}"
        subnet = {"id": network, "subnet": prefix} | self.inherited() | self.guards() | self.hosts(network)
        subnet["pools"] = [
            {"pool": pool} | self.guards() | self.naming() | self.options() for pool in self.several(ranges)
        ]
        subnet["relay"] = {"ip-addresses": [self.address(network, host) for host in self.several([3, 1, 2], 1)]}
        if self.family == 6:
            subnet["pd-pools"] = [self.pd_pool(network, block) for block in self.several([1, 2, 3])]
        return subnet

    def pd_pool(self, network, block):
        start = f"3000:{network:x}:{block}::"
        excluded = {"excluded-prefix": start, "excluded-prefix-len": 72} if self.flag() else {}
        return {"prefix": start, "prefix-len": 48, "delegated-len": 64} | excluded | self.guards() | self.notes()

    def subnets(self):
        return {f"subnet{self.family}": [self.subnet() for _ in range(self.random.randint(0, 3))]}

    def config(self):
        definitions = [
            {"name": "motto", "code": 225, "type": "string"},
            {"name": "flag", "code": 224, "type": "empty"},
            {"name": "inner", "code": 1, "type": "uint16", "space": "box", "array": self.flag()},
        ]
        server = {
            "option-def": [definition | self.notes() for definition in self.several(definitions, 3)],
            "client-classes": [
                {"name": name, "test": f"option[12].text == '{name}'"} | self.options() | self.notes()
                for name in self.several(CLASSES, 4)
            ],
            "shared-networks": [
                {"name": name} | self.inherited() | self.guards() | self.subnets()
                for name in self.several(["west", "it's east", "<north>"])
            ],
            "host-reservation-identifiers": self.several(["hw-address", "duid", "flex-id"], 1),
            "lease-database": {"type": "memfile", "persist": False},
            "multi-threading": {"enable-multi-threading": self.flag()} | self.notes(),
        }
        return {f"Dhcp{self.family}": server | self.inherited() | self.subnets() | self.hosts(0)}
