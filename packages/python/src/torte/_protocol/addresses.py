"""Masters' addresses. Only their form is checked here: gRPC resolves the names."""

import re

from ..errors import invalid

_ADDRESS = re.compile(r"(?:\[[0-9a-f:.]+\]|[\w.-]+):(\d{1,5})", re.ASCII | re.IGNORECASE)


def parse_addresses(text: str) -> list[str]:
    """Reads comma-separated addresses."""
    addresses = [entry.strip() for entry in text.split(",")]
    for address in addresses:
        match = _ADDRESS.fullmatch(address)
        if not match or int(match[1]) > 65_535:
            raise invalid(
                f"{address!r} is not an address: "
                "write HOST:PORT, such as 127.0.0.1:7400 or [::1]:7400"
            )
    return addresses
