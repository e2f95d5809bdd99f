"""Real PostgreSQL and MariaDB, each with an empty database and a user for it."""

import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

from harness.backbone import ADDRESS
from harness.base import wait_for
from harness.kea import KEA_ROOT

PASSWORD = "a-secret-word"


class Database:
    def __init__(self, host, tls=None, address=ADDRESS):
        """`tls` has a listener's settings."""
        self.host, self.address, self.process = host, address, None
        self.folder = Path(tempfile.mkdtemp(prefix="nestor-"))
        self.tls = {key: shutil.copy(path, self.folder) for key, path in (tls or {}).items()}
        for path in [self.folder, *self.tls.values()]:
            shutil.chown(path, self.owner)
        self.as_owner = ["setpriv", f"--reuid={self.owner}", f"--regid={self.owner}", "--clear-groups"]
        self.create()

    def settings(self, **more):
        own = {"type": self.kind, "name": "dhcp", "host": self.address, "user": "dhcp", "password": PASSWORD}
        return own | {key.replace("_", "-"): value for key, value in more.items()}

    def start(self):
        self.process = self.host.start(*self.as_owner, *self.server(), log=self.folder / "log")
        wait_for(lambda: self.run(self.admin, "SELECT 1").returncode == 0, (self.folder / "log").read_text)

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        self.process.wait(60)

    def close(self):
        if self.process and self.process.poll() is None:
            self.stop(self.abrupt)
        shutil.rmtree(self.folder)

    def run(self, command, text):
        return subprocess.run(command, input=text, capture_output=True, text=True, timeout=120)

    def sql(self, text, command=None):
        """The rows."""
        done = self.run(command or self.client, text)
        assert done.returncode == 0, done.stderr
        return [line.split("\t") for line in done.stdout.splitlines()]

    def with_keas_tables(self):
        """By the script that kea-admin runs."""
        self.sql((KEA_ROOT / f"usr/share/kea/scripts/{self.library}/dhcpdb_create.{self.library}").read_text())
        return self


class Postgres(Database):
    kind, library, owner, abrupt = "postgresql", "pgsql", "postgres", signal.SIGQUIT

    def create(self):
        self.programs = max(Path("/usr/lib/postgresql").glob("*/bin"))
        psql = ["psql", "-qAtF", "\t", "-v", "ON_ERROR_STOP=1", "-h", self.folder]
        self.admin, self.client = [*psql, "-U", "postgres"], [*psql, "-U", "dhcp", "dhcp"]
        self.sql("", [*self.as_owner, self.programs / "initdb", "-N", "-E", "UTF8", "-D", self.folder / "data"])
        way = "hostssl all all all scram-sha-256 clientcert=verify-ca" if self.tls else "host all all all scram-sha-256"
        (self.folder / "data/pg_hba.conf").write_text(f"local all all trust\n{way}\n")
        self.start()
        self.sql(f"CREATE USER dhcp PASSWORD $${PASSWORD}$$; CREATE DATABASE dhcp OWNER dhcp", self.admin)

    def server(self):
        names = {"trust-anchor": "ssl_ca_file", "cert-file": "ssl_cert_file", "key-file": "ssl_key_file"}
        tls = [f"--{names[key]}={path}" for key, path in self.tls.items()] + ["--ssl=on"] * bool(self.tls)
        return [self.programs / "postgres", "-D", self.folder / "data", "-k", self.folder, "-h", self.address, *tls]

    def stop(self, how=signal.SIGINT):
        super().stop(how)


class MariaDb(Database):
    kind, library, owner, abrupt = "mysql", "mysql", "mysql", signal.SIGKILL

    def create(self):
        self.options = ["--no-defaults", f"--datadir={self.folder}/data", f"--tmpdir={self.folder}"]
        self.options.append("--innodb-log-file-size=16M")
        self.admin = ["mariadb", "--no-defaults", "-NS", self.folder / "socket"]
        self.client = [*self.admin, "dhcp"]
        self.sql("", ["mariadb-install-db", *self.options, "--user=mysql", "--skip-test-db"])
        self.start()
        login = f'dhcp IDENTIFIED BY "{PASSWORD}" {"REQUIRE X509" * bool(self.tls)}'
        self.sql(f"CREATE DATABASE dhcp; GRANT ALL ON dhcp.* TO {login}", self.admin)

    def server(self):
        names = {"trust-anchor": "ssl-ca", "cert-file": "ssl-cert", "key-file": "ssl-key"}
        places = [f"--socket={self.folder}/socket", f"--bind-address={self.address}", "--skip-name-resolve"]
        return ["mariadbd", *self.options, *places, *(f"--{names[key]}={path}" for key, path in self.tls.items())]
