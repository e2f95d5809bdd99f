"""What the tests of hook libraries do to a server."""


def change(server, config):
    return server.call("config-set", server.document(config | {"loggers": []}))


def statistic(server, name):
    return server.call("statistic-get", {"name": name})["arguments"][name][0][0]


def script(server, text):
    (server.folder / "script").write_text(f"#!/bin/sh\ncd {server.folder}\n{text}\n")
    (server.folder / "script").chmod(0o755)
