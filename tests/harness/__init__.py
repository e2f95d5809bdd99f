"""Real parts for the end-to-end tests: namespaces, the daemon, clients and Kea."""
