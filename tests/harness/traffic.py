"""A steady stream of relayed queries that are never sent again, to show that none is lost."""

import socket
import struct
import threading
from ipaddress import ip_address

MOST_QUERIES = 500_000


def discover(number, relay, client=1, options=b"\x35\1\1"):
    header = struct.pack("!4BIHH12x4s", 1, 1, 6, 1, number, 0, 0, ip_address(relay).packed)
    return header + (b"\x02" + client.to_bytes(5)).ljust(208, b"\0") + bytes.fromhex("63825363") + options + b"\xff"


def solicit(number, relay):
    options = bytes.fromhex("0001000a 00030001020000000001  0003000c 00000001 00000000 00000000")
    inner = b"\1" + number.to_bytes(3) + options
    return (
        b"\x0c\0" + ip_address(relay).packed + ip_address("fe80::1").packed + struct.pack("!HH", 9, len(inner)) + inner
    )


class Traffic:
    """Inside `with`, queries flow. Leaving it fails if any went unanswered."""

    def __init__(self, host, relay, server):
        v4 = ip_address(relay).version == 4
        self.relay, self.build, port = (relay, discover, 67) if v4 else (relay, solicit, 547)
        with host.entered():
            self.socket = socket.socket(socket.AF_INET if v4 else socket.AF_INET6, socket.SOCK_DGRAM)
        self.socket.bind((relay, port))
        self.socket.settimeout(20)
        self.server = (server, port)
        self.answered, self.lost = 0, None
        self.stopping = threading.Event()
        self.thread = threading.Thread(target=self._run)

    def exchange(self):
        self.socket.sendto(self.build(self.answered, self.relay), self.server)
        reply = self.socket.recv(2000)
        self.answered += 1
        return reply

    def _run(self):
        try:
            while not self.stopping.is_set() and self.answered < MOST_QUERIES:
                self.exchange()
        except OSError as error:
            self.lost = error

    def __enter__(self):
        self.exchange()
        self.thread.start()
        return self

    def __exit__(self, *_):
        self.stopping.set()
        self.thread.join()
        assert self.lost is None, f"query {self.answered} was not answered: {self.lost}"

    def close(self):
        self.socket.close()


class Leasing(Traffic):
    """DHCPv4 traffic in which each exchange gets a new client a lease. `granted` has their addresses."""

    def __init__(self, host, relay, server):
        super().__init__(host, relay, server)
        self.granted = []

    def _ask(self, **how):
        self.socket.sendto(discover(self.answered, self.relay, len(self.granted) + 1, **how), self.server)
        return self.socket.recv(2000)[16:20]

    def exchange(self):
        offered = self._ask()
        request = b"\x35\1\3\x32\4" + offered + b"\x36\4" + ip_address(self.server[0]).packed
        assert self._ask(options=request) == offered
        self.granted.append(str(ip_address(offered)))
        self.answered += 1
