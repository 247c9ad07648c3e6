"""Finds the token that a client presents. No error quotes a word of a token file."""

import re

from ..errors import invalid
from .text_file import read_text_file, shown

_ROLES = ("client", "provider", "admin", "monitor")
_MAX_TOKENS = 1024
_TOKEN = re.compile("[!-~]{1,1024}")
_TOKEN_RULE = "a token is 1 to 1024 printable ASCII characters, with no spaces"
_LINE_RULE = f"write ROLE[,ROLE] TOKEN, where a role is one of {', '.join(_ROLES)}"


def check_token(token: object) -> str:
    if isinstance(token, str) and _TOKEN.fullmatch(token.strip()):
        return token.strip()
    raise invalid(_TOKEN_RULE)


def read_token(file: str) -> str:
    """The first with the client role. Failing that the first, so that the Master says why not."""
    numbered = enumerate(read_text_file(file, "token file").split("\n"), 1)
    lines = [
        (n, words) for n, line in numbered if (words := re.sub(r"(^|\s)#.*", "", line).split())
    ]
    if not 0 < len(lines) <= _MAX_TOKENS:
        rule = f"must hold 1 to {_MAX_TOKENS} tokens, and has {len(lines)}"
        raise invalid(f"{shown(file)} {rule}: {_LINE_RULE}")
    roles: dict[str, set[str]] = {}
    for number, (*before, token) in lines:
        if problem := _problem(before, token, alone=len(lines) == 1):
            raise invalid(f"{shown(file)}:{number}: {problem}")
        roles.setdefault(token, set()).update(_names(before))
    return next((token for token in roles if roles[token] & {"client", "admin"}), next(iter(roles)))


def _names(words: list[str]) -> set[str]:
    return set(",".join(words).lower().split(",")) - {""}


def _problem(before: list[str], token: str, alone: bool) -> str | None:
    if _names([token]).issubset(_ROLES):
        return f"the line does not end in a token: {_LINE_RULE}"
    if not _TOKEN.fullmatch(token):
        return _TOKEN_RULE
    if re.fullmatch(r"""(["']).*\1""", token):
        return "the token is in quotes: write it without them"
    if not before and re.split("[:=,]", token.lower())[0] in _ROLES:
        return f"a space must follow the roles: {_LINE_RULE}"
    if not before and not alone:
        return f"a token without roles must be the only one in its file: {_LINE_RULE}"
    if before and not (_names(before) and _names(before).issubset(_ROLES)):
        return f"what comes before the token is not a list of roles: {_LINE_RULE}"
    return None
