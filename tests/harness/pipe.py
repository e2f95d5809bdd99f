"""NETCONF through OpenSSH's client, which unlike ncclient never sleeps."""

import contextlib
import socket
import subprocess

from harness.daemon import BASE, HELLO


class Pipe:
    """Once the session has ended, every reply is empty."""

    def __init__(self, daemon):
        self.socket, theirs = socket.socketpair()
        self.socket.settimeout(120)
        with theirs:
            command = daemon.host.command(*daemon.ssh())
            self.ssh = subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=subprocess.DEVNULL)
        self._exchange(HELLO)

    def _exchange(self, message):
        reply = b""
        with contextlib.suppress(ConnectionError):
            self.socket.sendall(message.encode())
            while not reply.endswith(b"]]>]]>") and (piece := self.socket.recv(1 << 16)):
                reply += piece
        return reply

    def call(self, operation):
        return self._exchange(f'<rpc xmlns="{BASE}" message-id="1">{operation}</rpc>]]>]]>')

    def edit(self, *trees):
        return self.call(f"<edit-config><target><running/></target><config>{''.join(trees)}</config></edit-config>")

    def close(self):
        self.ssh.kill()
        self.ssh.wait()
        self.socket.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
