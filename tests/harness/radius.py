"""Debian's FreeRADIUS, with a configuration of its own that logs every request."""

import re
import shutil
import tempfile
from pathlib import Path

from harness.backbone import ADDRESS
from harness.base import wait_for

SECRET = "a-shared-word"
CONFIGURATION = """
prefix = /usr
localstatedir = {folder}
logdir = {folder}
run_dir = {folder}
libdir = /usr/lib/freeradius
name = test
security {{
    reject_delay = 0
}}
client anybody {{
    ipaddr = 10.99.0.0/16
    secret = {secret}
}}
modules {{
    pap {{
    }}
    files {{
        filename = {folder}/users
    }}
    detail {{
        filename = {folder}/requests
    }}
}}
server default {{
    listen {{
        type = auth
        ipaddr = {address}
        port = 1812
    }}
    listen {{
        type = acct
        ipaddr = {address}
        port = 1813
    }}
    authorize {{
        detail
        files
        pap
    }}
    authenticate {{
        Auth-Type PAP {{
            pap
        }}
    }}
    accounting {{
        detail
    }}
}}
"""
SERVERS = {"servers": [{"name": ADDRESS, "secret": SECRET}]}


class FreeRadius:
    def __init__(self, host, users):
        """`users` has the attributes of each name's reply. Every password is "word"."""
        self.folder = Path(tempfile.mkdtemp(prefix="nestor-radius-"))
        (self.folder / "radiusd.conf").write_text(
            CONFIGURATION.format(folder=self.folder, secret=SECRET, address=ADDRESS)
        )
        entry = '"{}" Cleartext-Password := "word"\n\t{}\n\n'
        (self.folder / "users").write_text("".join(entry.format(*user) for user in users.items()))
        (self.folder / "requests").touch()
        log = self.folder / "log"
        self.process = host.start("freeradius", "-f", "-l", "stdout", "-d", self.folder, log=log)
        wait_for(lambda: "Ready to process" in log.read_text(), log.read_text)

    def requests(self, address):
        """Those from one server."""
        found = [
            dict(re.findall(r'\t(\S+) = "?(.*?)"?$', it, re.M))
            for it in (self.folder / "requests").read_text().split("\n\n")
        ]
        return [it for it in found if it.get("NAS-IP-Address") == address]

    def close(self):
        self.process.kill()
        self.process.wait()
        shutil.rmtree(self.folder)
