"""The large configuration that is changed, with its reservations in each of the places where they can be."""

from dataclasses import dataclass
from typing import Any

from bench.cases import server4, server6
from harness.api import hooks
from harness.load import address, mac
from harness.models import ietf4, ietf6, leaves, nested, v4, v6

Json = dict[str, Any]

LAYOUTS = ["spread", "global", "one-subnet", "ietf"]
HOSTS_FOR_EACH_SUBNET = 10
# A subnet with room for all the reservations. No client is on it.
WIDE_ID = 1_000_000


@dataclass(frozen=True)
class Layout:
    """Subnet N has the id N + 1, and is the load generator's link N."""

    name: str
    family: int
    subnets: int
    # Two generations have no subnet and no reservation in common, but serve the same links.
    generation: int = 0

    @property
    def key(self) -> str:
        return f"subnet{self.family}"

    @property
    def middle(self) -> int:
        """The number of the subnet that is read and changed."""
        return self.subnets // 2

    @property
    def is_spread(self) -> bool:
        """Whether each subnet has its own reservations."""
        return self.name in ("spread", "ietf")

    @property
    def home_id(self) -> int:
        """The id of the subnet that gets new reservations, which is 0 for global ones."""
        return {"global": 0, "one-subnet": WIDE_ID}.get(self.name, self.middle + 1)

    def prefix(self, number: int) -> str:
        if self.family == 4:
            return f"{address(number << 8)}/24"
        return f"{self.address(number, 0)}/64"

    def address(self, number: int, last: int) -> str:
        if self.family == 4:
            return address((number << 8) + last)
        return f"2001:db8:{number >> 16:x}:{number & 0xFFFF:x}::{last:x}"

    def wide_address(self, offset: int) -> str:
        if self.family == 4:
            return address((16 << 24) + 1 + offset)
        return f"2001:db8:fffe::1:{offset >> 16:x}:{offset & 0xFFFF:x}"

    def pool(self, number: int) -> tuple[str, str]:
        return self.address(number, 100), self.address(number, 250 - self.generation)

    def hosts_of(self, number: int) -> list[tuple[str, str]]:
        """The MAC address and the IP address of each reservation that comes with one subnet."""
        hosts = []
        for place in range(HOSTS_FOR_EACH_SUBNET):
            serial = number * HOSTS_FOR_EACH_SUBNET + place
            reserved = self.address(number, 2 + place) if self.is_spread else self.wide_address(serial)
            hosts.append((mac((1 << 37) + (self.generation << 28) + serial), reserved))
        return hosts

    def new_host(self, serial: int) -> tuple[str, str]:
        """One of 80 reservations that the configuration lacks."""
        if self.is_spread:
            reserved = self.address(self.middle, 20 + serial % 80)
        else:
            reserved = self.wide_address(self.subnets * HOSTS_FOR_EACH_SUBNET + serial % 80)
        return mac((1 << 36) + serial % 80), reserved

    def reservation(self, hardware: str, reserved: str) -> Json:
        if self.family == 4:
            return {"hw-address": hardware, "ip-address": reserved}
        return {"hw-address": hardware, "ip-addresses": [reserved]}

    def subnet(self, number: int) -> Json:
        return {"id": number + 1, "subnet": self.prefix(number), "pools": [{"pool": " - ".join(self.pool(number))}]}

    def kea_config(self) -> Json:
        """With the IETF layout this has no subnets, since `ietf_config` has them."""
        config = server4([]) if self.family == 4 else server6(0)
        config["hooks-libraries"] = hooks("host_cmds", "subnet_cmds", "class_cmds")
        if self.name == "ietf":
            return config

        gathered = []
        for number in range(self.subnets):
            subnet = self.subnet(number)
            reservations = [self.reservation(*host) for host in self.hosts_of(number)]
            if self.name == "spread":
                subnet["reservations"] = reservations
            else:
                gathered += reservations
            config[self.key].append(subnet)

        if self.name == "global":
            config["reservations"] = gathered
            config["reservations-global"] = True
        if self.name == "one-subnet":
            prefix = "32.0.0.0/8" if self.family == 4 else "2001:db8:fffe::/64"
            config[self.key].append({"id": WIDE_ID, "subnet": prefix, "reservations": gathered})
        return config

    def ietf_config(self) -> str:
        subnets = []
        for number in range(self.subnets):
            first, last = self.pool(number)
            hosts = [self.ietf_host(*host) for host in self.hosts_of(number)]
            if self.family == 4:
                gateway = leaves(gateway_ip=self.address(number, 1), gateway_mask=self.prefix(number))
                section = nested("section", leaves(start_ip=first, end_ip=last))
                subnets.append(self.ietf_subnet(number, gateway, section, *hosts))
            else:
                bounds = leaves(pool_prefix=self.prefix(number), start_address=first, end_address=last)
                pool = self.ietf_pool6(bounds, nested("host-reservations", *hosts))
                subnets.append(self.ietf_subnet(number, leaves(network_prefix=self.prefix(number)), pool))
        return self.ietf_model(*subnets)

    def ietf_model(self, *subnets: str) -> str:
        if self.family == 4:
            return ietf4(*subnets)
        return ietf6(nested("allocation-ranges", *subnets))

    def ietf_subnet(self, number: int, *parts: str) -> str:
        if self.family == 4:
            return nested("ip-pool", leaves(ip_pool_name=f"link{number}"), *parts)
        return nested("allocation-range", leaves(id=f"link{number}"), *parts)

    def ietf_pool6(self, *parts: str) -> str:
        return nested("address-pools/address-pool", leaves(pool_id="hosts"), *parts)

    def ietf_host(self, hardware: str, reserved: str) -> str:
        if self.family == 4:
            return nested("manual-allocation", leaves(mac_address=hardware, ip_address=reserved))
        duid = "00030001" + hardware.replace(":", "")
        return nested("host-reservation", leaves(reserved_addr=reserved, client_duid=duid))

    def kea_model(self, *parts: str) -> str:
        return v4(*parts) if self.family == 4 else v6(*parts)

    def host_edit(self, serial: int) -> str:
        """The XML that adds `new_host(serial)`."""
        hardware, reserved = self.new_host(serial)
        if self.name == "ietf":
            host = self.ietf_host(hardware, reserved)
            if self.family == 6:
                host = self.ietf_pool6(nested("host-reservations", host))
            return self.ietf_model(self.ietf_subnet(self.middle, host))

        value = leaves(ip_address=reserved) if self.family == 4 else leaves(ip_addresses=reserved)
        host = nested("host", leaves(identifier_type="hw-address", identifier=hardware), value)
        if self.name == "global":
            return self.kea_model(host)
        return self.kea_model(nested(self.key, leaves(id=self.home_id), host))

    def subnet_filter(self) -> str:
        """The subtree filter that selects the middle subnet."""
        if self.name == "ietf":
            return self.ietf_model(self.ietf_subnet(self.middle))
        return self.kea_model(nested(self.key, leaves(id=self.middle + 1)))
