"""Random edits of a Kea model, over so few names that they keep running into each other."""

import re

from harness.models import KEA4, KEA6, leaves, nested, pool, v4, v6

SUBNETS, HOSTS = range(2, 8), range(1, 5)
NETWORKS, CLASSES, CODES = ["north", 'so"uth\\', "é"], ["red", "green", "blue", "grey"], [224, 225]


def element(name, attributes, *parts):
    return f"<{name} {attributes}>{''.join(parts)}</{name}>"


class Edits:
    def __init__(self, random, family):
        self.random, self.family, self.pick = random, family, random.choice
        self.model, self.list = {4: v4, 6: v6}[family], f"subnet{family}"
        # Where each subnet is: in a network, or under None.
        self.homes = {}

    def follow(self, config):
        """Takes note of the Kea JSON that is served."""
        scopes = [config, *config.get("shared-networks", [])]
        self.homes = {
            it["id"]: scope.get("name") for scope in scopes for it in scope.get(self.list, []) if it["id"] > 1
        }

    def next(self):
        kinds = [self.new_subnet] * 4 + [self.in_subnet] * 10 + [self.at_top] * 3 + [self.client_class] * 2
        kinds += [self.drop_subnet, self.reorder, self.rehouse, self.network, self.definition]
        parts = []
        for part in (self.pick(kinds)() for _ in range(self.pick([1, 1, 1, 2, 3]))):
            # sysrepo's diff is unreliable if an edit names an entry twice, which has a test of its own.
            if not any(name in "".join(parts) for name in re.findall(r"<id>\d+</id>", part)):
                parts.append(part)
        return self.model(*parts)

    def address(self, subnet, last):
        return f"10.{subnet}.0.{last}" if self.family == 4 else f"2001:db8:{subnet}::{last}"

    def operation(self):
        return self.pick(["", "", 'nc:operation="replace"', 'nc:operation="remove"'])

    def place(self):
        return self.pick(["", "", 'yang:insert="first"', 'yang:insert="last"'])

    def at(self, network, *parts):
        return "".join(parts) if network is None else nested("shared-network", leaves(name=network), *parts)

    def some_subnet(self):
        return self.pick(sorted(self.homes) or SUBNETS)

    def subnet(self, number, attributes, *parts):
        return element(self.list, attributes, leaves(id=number), *parts)

    def whole(self, number):
        prefix = f"{self.address(number, 0)}/{24 if self.family == 4 else 64}"
        relay = self.pick(["", "", nested("relay", leaves(ip_addresses=self.address(number, 250)))])
        hosts = [self.host(number, host, "") for host in self.random.sample(HOSTS, self.pick([0, 2, 3]))]
        return (
            leaves(subnet=prefix)
            + pool(self.address(number, 100), self.address(number, 120))
            + "".join([*hosts, relay])
        )

    def new_subnet(self):
        number = self.pick(SUBNETS)
        home = self.homes.get(number, self.pick([None, None, *NETWORKS]))
        return self.at(home, self.subnet(number, f'nc:operation="replace" {self.place()}', self.whole(number)))

    def drop_subnet(self):
        number = self.some_subnet()
        return self.at(self.homes.get(number), self.subnet(number, 'nc:operation="remove"'))

    def reorder(self):
        number, anchor = self.some_subnet(), self.some_subnet()
        after = f"""xmlns:k="{KEA4 if self.family == 4 else KEA6}" yang:insert="after" yang:key="[k:id='{anchor}']" """
        place = after if anchor != number and self.homes.get(anchor) == self.homes.get(number) else self.place()
        return self.at(
            self.homes.get(number),
            self.subnet(number, place, self.pick(["", self.lifetime(), self.small_pool(number)])),
        )

    def rehouse(self):
        """Half the time the subnet is left where it was as well, which is an error."""
        number = self.some_subnet()
        old = self.homes.get(number)
        new = self.pick([it for it in [None, *NETWORKS] if it != old])
        leaving = self.at(old, self.subnet(number, 'nc:operation="remove"'))
        return self.pick(["", leaving]) + self.at(new, self.subnet(number, "", self.whole(number)))

    def in_subnet(self):
        number = self.some_subnet()
        stray = self.pick([number] * 9 + [9])
        relay = leaves(ip_addresses=self.address(number, self.pick([250, 251])))
        parts = [
            self.lifetime(),
            self.option(self.operation()),
            self.host(stray, self.pick(HOSTS), self.operation()),
            self.host(stray, self.pick(HOSTS), self.operation()),
            element("relay", self.operation(), relay),
            element("client-classes", self.pick(["", *['nc:operation="remove"'] * 2]), self.pick(CLASSES)),
            element("client-class", self.pick(["", *['nc:operation="remove"'] * 4]), "red"),
            self.small_pool(stray),
            leaves(user_context=self.pick(['{"note": " a\\tb &lt;&amp; "}', "{}", "[]"])),
        ]
        return self.at(self.homes.get(number), self.subnet(number, "", self.pick(parts)))

    def small_pool(self, subnet):
        return pool(self.address(subnet, 50), self.address(subnet, 60)).replace("<pool", f"<pool {self.place()}")

    def host(self, subnet, number, attributes):
        address = self.address(subnet, self.pick([10 + number] * 9 + [11]))
        timers = f'{{"nestor": {{"timers": {{"{address}": {{"valid-lifetime": {self.pick([7000, 8000])}}}}}}}}}'
        parts = [leaves(client_classes=self.pick(CLASSES)), self.option(""), leaves(user_context=timers)]
        return element(
            "host",
            attributes,
            leaves(identifier_type="hw-address", identifier=f"02:00:00:00:00:{number:02x}"),
            leaves(**{"ip_address" if self.family == 4 else "ip_addresses": address}) if subnet else "",
            *self.random.sample(parts, self.pick([0, 1, 2])),
        )

    def lifetime(self):
        return element("valid-lifetime", self.operation(), str(self.random.randrange(5000, 6000)))

    def option(self, attributes):
        keys = leaves(code=self.pick(CODES), space=f"dhcp{self.family}", data=self.pick([10, 20, 30]))
        guard = self.pick(["", leaves(client_classes=self.pick(CLASSES))])
        return element("option-data", attributes, keys, leaves(always_send="true"), guard)

    def at_top(self):
        unique = leaves(ip_reservations_unique=self.pick(["true", "false"]))
        host = self.host(None, self.pick(HOSTS), self.operation())
        return self.pick([self.lifetime(), self.option(self.operation()), host, unique])

    def network(self):
        part = self.pick([self.lifetime(), self.option("")])
        attributes = self.pick([self.place(), self.place(), 'nc:operation="remove"'])
        return element("shared-network", attributes, leaves(name=self.pick(NETWORKS)), part)

    def client_class(self):
        test = self.pick(["", leaves(test="member('KNOWN')"), leaves(test="not member('red')")])
        attributes = self.operation() or self.place()
        return element("client-class", attributes, leaves(name=self.pick(CLASSES)), test, self.option(""))

    def definition(self):
        code = self.pick(CODES)
        kind = self.pick(["uint8", "uint16", "uint32", "string", "ipv4-address"])
        definition = leaves(code=code, space=f"dhcp{self.family}", name=f"own-{code}", type=kind)
        return element("option-def", self.operation(), definition)
