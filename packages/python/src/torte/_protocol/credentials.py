"""A client's token and TLS material: what `connect` was given, and otherwise the environment's.
Files are read again as they change, and a bad edit leaves the last good contents in force. No
error shows a value, since any of them may be a secret.
"""

import dataclasses
import logging
import os
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from ..errors import TorteError, invalid
from ..limits import MAX_TOKENS_PRESENTED
from ..tls import Tls
from .tls_material import read_tls_material
from .tokens import check_token, read_token

_TLS_FIELDS = [field.name for field in dataclasses.fields(Tls)]
_T = TypeVar("_T")
_logger = logging.getLogger("torte")


class Credentials:
    def __init__(self, token: object, token_file: object, tls: object) -> None:
        if token is not None and token_file is not None:
            raise invalid("give token or token_file, not both")
        if token is None and token_file is None:
            token_file = _variable("TOKEN_FILE")
            token = None if token_file else _variable("TOKEN")
        if not (token_file is None or isinstance(token_file, str | os.PathLike)):
            raise invalid("token_file must be a path")
        self._token_file = None if token_file is None else os.path.abspath(token_file)
        # The newest first.
        self._tokens = [] if token is None else [check_token(token)]
        if self._token_file:
            self._tokens = [read_token(self._token_file)]
        self._tls = _tls_of(tls)
        self._problems: dict[str, str] = {}
        self.tls = read_tls_material(self._tls) if self._tls else None

    @property
    def token(self) -> str | None:
        return self._tokens[0] if self._tokens else None

    def metadata(self) -> tuple[tuple[str, str], ...]:
        """Earlier tokens go too, since the Master's file may change later than this one."""
        if not self._tokens:
            return ()
        token, *earlier = self._tokens
        bearer = ("authorization", f"Bearer {token}")
        return (bearer, ("torte-earlier-tokens", " ".join(earlier))) if earlier else (bearer,)

    def reload_token(self) -> None:
        file = self._token_file
        if file and (token := self._reread("token", [file], lambda: read_token(file))):
            earlier = [each for each in self._tokens if each != token]
            self._tokens = [token, *earlier][:MAX_TOKENS_PRESENTED]

    def reload_tls(self) -> None:
        if tls := self._tls:
            sources = [tls.ca, tls.cert, tls.key]
            read = self._reread("certificates", sources, lambda: read_tls_material(tls, self.tls))
            self.tls = read or self.tls

    def _reread(self, what: str, sources: Sequence[object], read: Callable[[], _T]) -> _T | None:
        # Opening a pipe again would block.
        paths = [source for source in sources if isinstance(source, str | os.PathLike)]
        if any(os.path.exists(path) and not os.path.isfile(path) for path in paths):
            return None
        try:
            contents = read()
        except TorteError as error:
            if self._problems.get(what) != error.message:
                _logger.warning("keeping the old %s: %s", what, error)
            self._problems[what] = error.message
            return None
        self._problems.pop(what, None)
        return contents


def _variable(name: str) -> str | None:
    return os.environ.get(f"TORTE_{name}") or None


def _tls_of(given: object) -> Tls | None:
    if given is False:
        return None
    own = _checked(Tls() if given is None or given is True else given)
    has_pair = own.cert is not None or own.key is not None
    tls = Tls(
        ca=_variable("TLS_CA") if own.ca is None else own.ca,
        cert=own.cert if has_pair else _variable("TLS_CERT"),
        key=own.key if has_pair else _variable("TLS_KEY"),
        server_name=own.server_name or _variable("TLS_SERVER_NAME"),
    )
    return tls if given is not None or tls != Tls() or _is_on("TLS") else None


def _checked(tls: object) -> Tls:
    if isinstance(tls, Mapping):
        if not set(tls).issubset(_TLS_FIELDS):
            raise invalid(f"tls takes only {', '.join(_TLS_FIELDS)}")
        tls = Tls(**tls)
    if not isinstance(tls, Tls):
        raise invalid("tls must be True, False, a torte.Tls or a dict of its fields")
    for name in _TLS_FIELDS:
        kinds = (str,) if name == "server_name" else (str, bytes, os.PathLike)
        if not isinstance(getattr(tls, name), (*kinds, type(None))):
            raise invalid(f"the {name} of tls must be a str")
    return tls


def _is_on(name: str) -> bool:
    text = (_variable(name) or "false").strip().lower()
    if text not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise invalid(f"TORTE_{name} must be true or false")
    return text in ("true", "yes", "on", "1")
