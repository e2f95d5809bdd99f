"""Kea's own example files, as far as Nestor can serve them."""

import json
import re

from harness.daemon import nestor
from harness.kea import EXAMPLES
from harness.twins import BASES

# What an example needs from its machine, or from parts of Kea that Nestor lacks.
LEFT_OUT = re.compile(
    r"control-socket|config-control|dhcp-ddns|hooks-|hosts-database|loggers|4o6|^interface$|^statistic-|allocator"
)


def files(family):
    """Without those that show nothing but what is left out."""
    names = sorted(path.stem for path in EXAMPLES.glob(f"kea{family}/*.json"))
    return [name for name in names if not re.search("backend|sql-|^ha-|^hooks|netconf|over-|ddns", name)]


def pruned(tree):
    if isinstance(tree, dict):
        return {key: pruned(value) for key, value in tree.items() if not LEFT_OUT.search(key)}
    if isinstance(tree, list):
        return [pruned(it) for it in tree if not (isinstance(it, str | dict) and "flex-id" in it)]
    return tree


def example(family, name):
    converted = json.loads(nestor("convert", EXAMPLES / f"kea{family}/{name}.json", "--to", "kea-json").stdout)
    return {key: value for key, value in pruned(converted[f"Dhcp{family}"]).items() if value != []} | BASES[family]
