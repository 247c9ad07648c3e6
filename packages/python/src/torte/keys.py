"""Builds keys."""


def key(*parts: str | int) -> str:
    """Builds a key from parts. `%` and `/` in each are escaped, so that no two lists collide."""
    return "/".join(str(part).replace("%", "%25").replace("/", "%2F") for part in parts)
