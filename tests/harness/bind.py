"""A real BIND on a host's loopback, with a forward zone, two reverse ones, and a key of each algorithm."""

import base64

from harness.base import wait_for

ALGORITHMS = ["md5", "sha1", "sha224", "sha256", "sha384", "sha512"]
SECRET = base64.b64encode(b"a secret of this test").decode()
FORWARD, REVERSE = ["example.org"], ["16.in-addr.arpa", "8.b.d.0.1.0.0.2.ip6.arpa"]


class Bind:
    def __init__(self, host, folder):
        self.host, self.folder = host, folder
        keys = {it: it for it in ALGORITHMS} | {"short": "sha256-128"}
        lines = [f'key "{name}" {{ algorithm hmac-{it}; secret "{SECRET}"; }};' for name, it in keys.items()]
        listen = "listen-on { 127.0.0.1; }; listen-on-v6 { none; }; recursion no; dnssec-validation no; notify no;"
        lines += [
            f'options {{ directory "{folder}"; pid-file none; session-keyfile none; {listen} }};',
            "controls { };",
        ]
        for zone in FORWARD + REVERSE:
            records = "@ SOA ns.example.org. nobody.example.org. 1 60 60 60 60\n@ NS ns.example.org.\n"
            (folder / zone).write_text(
                f"$TTL 60\n{records}" + "ns A 127.0.0.1\nstatic A 192.0.2.9\n" * (zone in FORWARD)
            )
            allowed = "".join(f'key "{name}"; ' for name in keys)
            lines.append(f'zone "{zone}" {{ type primary; file "{zone}"; allow-update {{ {allowed}}}; }};')
        (folder / "named.conf").write_text("\n".join(lines))

    def start(self):
        self.host.start("named", "-g", "-n", 1, "-c", self.folder / "named.conf", log=self.folder / "named.log")
        wait_for(lambda: " running\n" in (self.folder / "named.log").read_text(), (self.folder / "named.log").read_text)
        return self

    def ask(self, *question):
        return sorted(self.host.run("dig", "@127.0.0.1", "+short", *question, check=True).stdout.split())

    def wait_for(self, answer, *question):
        wait_for(lambda: self.ask(*question) == answer, lambda: f"{question} is {self.ask(*question)}", 30)


def updater(key=None, servers=({"ip-address": "127.0.0.1"},), **more):
    """The section DhcpDdns."""
    key = {"name": "sha256", "algorithm": "HMAC-SHA256", "secret": SECRET} | (key or {})
    sides = {
        side: {"ddns-domains": [{"name": f"{it}.", "key-name": key["name"], "dns-servers": servers} for it in zones]}
        for side, zones in [("forward-ddns", FORWARD), ("reverse-ddns", REVERSE)]
    }
    return sides | {"tsig-keys": [key]} | more
