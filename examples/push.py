"""Pushes a configuration with ncclient, so that a change that cuts you off undoes itself.

usage: push.py USER@HOST PRIVATE_KEY_FILE CONFIG_XML_FILE
"""

import sys
from pathlib import Path

from ncclient import manager
from ncclient.xml_ import to_ele


def push(user: str, host: str, key: str, config: str) -> None:
    # The host's key must be in ~/.ssh/known_hosts.
    with manager.connect(host=host, username=user, key_filename=key) as session:
        with session.locked("candidate"):
            wrapped = f'<config xmlns="urn:ietf:params:xml:ns:netconf:base:1.0">{config}</config>'
            session.edit_config(wrapped, target="candidate")
            # Unless the second commit follows within a minute, the first is undone.
            session.commit(confirmed=True, timeout="60")
            session.commit()
        # Without this, a reboot would forget it.
        session.copy_config(source="running", target="startup")

        reply = session.dispatch(to_ele('<get-statistics xmlns="urn:nestor:yang:nestor-dhcp"/>'))
        for statistic in to_ele(reply.xml).iterfind("{*}statistic"):
            server, name, value = (statistic.findtext(f"{{*}}{leaf}") for leaf in ("server", "name", "value"))
            if ".total-" in name:
                print(server, name, value)


if __name__ == "__main__":
    if len(sys.argv) != 4 or "@" not in sys.argv[1]:
        sys.exit(__doc__)
    user, host = sys.argv[1].rsplit("@", 1)
    push(user, host, sys.argv[2], Path(sys.argv[3]).read_text())
