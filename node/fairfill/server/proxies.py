"""Who is behind a request that a reverse proxy has passed on."""

from collections.abc import Callable, Sequence
from ipaddress import IPv4Network, IPv6Address, IPv6Network, ip_address

Network = IPv4Network | IPv6Network
# All the values that a request has for a header.
HeaderValues = Callable[[str], Sequence[str]]


def is_among(host: str, networks: Sequence[Network]) -> bool:
    try:
        address = ip_address(host)
    except ValueError:
        return False
    mapped = address.ipv4_mapped if isinstance(address, IPv6Address) else None
    return any((mapped or address) in network for network in networks)


def listed(headers: HeaderValues, name: str) -> list[str]:
    return [part.strip() for line in headers(name) for part in line.split(",") if part.strip()]


def client_address(proxy: str, headers: HeaderValues, trusted: Sequence[Network]) -> str:
    """Each proxy appends the address that it saw. What stands further left may be forged."""
    client = proxy
    for hop in reversed(listed(headers, "X-Forwarded-For") or listed(headers, "X-Real-IP")):
        # Some proxies add the client's port.
        host = hop.partition(":")[0] if hop.count(":") == 1 else hop.lstrip("[").partition("]")[0]
        try:
            client = str(ip_address(host))
        except ValueError:
            break
        if not is_among(client, trusted):
            break
    return client
