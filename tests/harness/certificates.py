"""A certificate authority of the test's own."""

import ssl
import subprocess


class Authority:
    def __init__(self, folder, name="authority"):
        self.folder, self.name = folder, name
        self.certificate, self.key = self._make(name)

    def _make(self, name, *more):
        files = self.folder / f"{name}.crt", self.folder / f"{name}.key"
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", files[1]]
        usage = [] if more else ["-addext", "keyUsage=keyCertSign"]
        command = ["openssl", "req", "-x509", *key, "-subj", f"/O=Test/CN={name}", "-out", files[0], *usage, *more]
        subprocess.run(command, check=True, capture_output=True)
        return files

    def issue(self, name):
        """The files of a certificate and its key."""
        extensions = ["-addext", "basicConstraints=CA:FALSE", "-addext", "subjectAltName=IP:127.0.0.1,IP:10.99.0.1"]
        return self._make(name, "-CA", self.certificate, "-CAkey", self.key, *extensions)

    def settings(self):
        """Those of a listener."""
        certificate, key = self.issue("server")
        return {"trust-anchor": str(self.certificate), "cert-file": str(certificate), "key-file": str(key)}

    def client(self, identity=None):
        context = ssl.create_default_context(cafile=self.certificate)
        if identity:
            context.load_cert_chain(*identity)
        return context
