"""Kea's command API, of Kea or of Nestor."""

import http.client
import json
import socket
from base64 import b64encode

from harness.base import wait_for
from harness.kea import has_started

LIBRARIES = ["lease_cmds", "host_cmds", "subnet_cmds", "class_cmds", "stat_cmds"]


def hooks(*names):
    return [{"library": f"/usr/lib/x86_64-linux-gnu/kea/hooks/libdhcp_{name}.so"} for name in names or LIBRARIES]


def message(command, arguments=..., **more):
    return json.dumps({"command": command} | ({} if arguments is ... else {"arguments": arguments}) | more).encode()


def send_bytes(path, data):
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(60)
        connection.connect(str(path))
        connection.sendall(data)
        return b"".join(iter(lambda: connection.recv(1 << 20), b""))


def send(path, command, arguments=..., **more):
    return json.loads(send_bytes(path, message(command, arguments, **more)))


def post(
    host, body, *, address="127.0.0.1", port=8000, login=None, method="POST", kind="application/json", context=None
):
    """Gives the response, whose `json` is its body."""
    headers = {"Content-Type": kind} | (
        {"Authorization": f"Basic {b64encode(login.encode()).decode()}"} if login else {}
    )
    tls = {"context": context} if context else {}
    connection = (http.client.HTTPSConnection if context else http.client.HTTPConnection)(
        address, port, timeout=60, **tls
    )
    try:
        with host.entered():
            connection.request(method, "/", body, headers)
        response = connection.getresponse()
        response.json = json.loads(response.read())
        return response
    finally:
        connection.close()


def wait_for_kea(kea, process):
    wait_for(lambda: has_started(kea.output) or process.poll() is not None, lambda: kea.output)
    assert process.poll() is None, kea.output[-2000:]
