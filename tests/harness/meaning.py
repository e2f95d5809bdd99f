"""What a Kea config says, worked out without Nestor, so that two spellings of it can be compared."""

import json
import re
from ipaddress import ip_address

_TOKENS = re.compile(r'("(?:\\.|[^"\\])*")|//[^\n]*|#[^\n]*|/\*.*?\*/', re.S)
_TRAILING_COMMAS = re.compile(r'("(?:\\.|[^"\\])*")|,(?=\s*[\]}])', re.S)
_BARE_FRACTIONS = re.compile(r'("(?:\\.|[^"\\])*")|(?<=[\s:])(?=\.\d)', re.S)
_OPAQUE = {"user-context", "parameters", "dhcp-queue-control"}
_ADDRESSES = {"pool", "subnet", "prefix", "excluded-prefix", "ip-addresses", "prefixes", "excluded-prefixes"}
_IDENTIFIERS = ("hw-address", "duid", "circuit-id", "client-id", "flex-id")
_EMPTY_IS_ABSENT = {"data", "next-server", "sender-ip", "4o6-subnet", "user", "password"}


def parse(text):
    for pattern, mended in [(_TOKENS, ""), (_TRAILING_COMMAS, ""), (_BARE_FRACTIONS, "0")]:
        text = pattern.sub(lambda found, mended=mended: found[1] or mended, text)
    return json.loads(text)


def meaning(value, key=None):
    """Equal for configs that differ only in spelling. Every list keeps its order, but for reservations."""
    if key in _OPAQUE:
        return value
    if isinstance(value, list):
        items = [meaning(item, key) for item in value]
        return sorted(items, key=lambda item: json.dumps(_identity(item))) if key == "reservations" else items
    if isinstance(value, dict):
        value = dict(value)
        if "comment" in value:
            value["user-context"] = value.get("user-context", {}) | {"comment": value.pop("comment")}
        if "hosts-database" in value:
            value["hosts-databases"] = [value.pop("hosts-database")]
        members = {name: meaning(member, name) for name, member in value.items()}
        return {name: member for name, member in members.items() if not _says_nothing(name, member)}
    if key in _IDENTIFIERS and value.startswith("'"):
        return value[1:-1].encode().hex()
    if key in _ADDRESSES and value:
        return re.sub(
            r"[0-9a-fA-F]*[:.][0-9a-fA-F:.]+", lambda found: str(ip_address(found[0])), value.replace(" ", "")
        )
    return value


def _identity(host):
    return [host.get(kind) for kind in _IDENTIFIERS]


def _says_nothing(key, value):
    if key == "excluded-prefixes":
        return not any(value)
    return (key not in _OPAQUE and value in ([], {})) or (key in _EMPTY_IS_ABSENT and value == "")


def without_added_keys(copy, original, key=None):
    """Takes out of a round-tripped config the option keys that YANG needs and the original left out."""
    if isinstance(copy, list) and isinstance(original, list) and len(copy) == len(original):
        return [without_added_keys(left, right, key) for left, right in zip(copy, original, strict=True)]
    if isinstance(copy, dict) and isinstance(original, dict):
        added = {"code", "space"} - set(original) if key in ("option-data", "option-def") else set()
        return {
            name: without_added_keys(member, original.get(name), name)
            for name, member in copy.items()
            if name not in added
        }
    return copy
