"""Reads certificates and keys, and checks that they fit together before gRPC is given them."""

import os
import re
import ssl
from dataclasses import dataclass, field
from typing import NamedTuple

from ..errors import invalid
from ..tls import Pem, Tls
from .text_file import read_text_file, shown

_CERTIFICATE = re.compile("-----BEGIN CERTIFICATE-----[^-]*(-----END CERTIFICATE-----)?")


@dataclass(frozen=True)
class TlsMaterial:
    ca: bytes | None
    cert: bytes | None
    key: bytes | None = field(repr=False)
    server_name: str | None
    # The same settings, for finding out why gRPC's handshake failed.
    context: ssl.SSLContext


class _Text(NamedTuple):
    pem: bytes
    # For errors.
    name: str


def read_tls_material(tls: Tls, known: TlsMaterial | None = None) -> TlsMaterial:
    """Gives `known` itself if nothing has changed, which spares the checks."""
    if (tls.cert is None) != (tls.key is None):
        raise invalid("a TLS certificate and its key go together: give both cert and key")
    ca = _read(ssl.get_default_verify_paths().cafile if tls.ca is None else tls.ca, "TLS CA")
    cert, key = _read(tls.cert, "TLS certificate"), _read(tls.key, "TLS key")
    ca_pem, cert_pem, key_pem = (text.pem if text else None for text in (ca, cert, key))
    if known and (known.ca, known.cert, known.key) == (ca_pem, cert_pem, key_pem):
        return known
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.set_alpn_protocols(["h2"])
    if ca:
        _load_certificates(context, ca)
    if cert and key:
        _load_certificates(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), cert)
        _load_pair(context, cert, key)
    return TlsMaterial(ca_pem, cert_pem, key_pem, tls.server_name, context)


def _read(source: Pem | None, kind: str) -> _Text | None:
    if source is None:
        return None
    given = (
        source.decode("utf-8-sig", "replace") if isinstance(source, bytes) else os.fspath(source)
    )
    # A key that is taken for a path would be quoted in the error.
    inline = isinstance(source, bytes) or re.search("-----BEGIN|\n.", given)
    text = given if inline else read_text_file(given, f"{kind} file")
    pem = "".join(f"{line.strip()}\n" for line in text.splitlines()).encode("ascii", "replace")
    return _Text(pem, f"the {kind}" if inline else shown(given))


def _load_certificates(context: ssl.SSLContext, source: _Text) -> None:
    text = source.pem.decode()
    matches = list(_CERTIFICATE.finditer(text))
    if not matches:
        raise invalid(f'{source.name} has no "BEGIN CERTIFICATE" line: give a PEM certificate')
    for match in matches:
        try:
            context.load_verify_locations(cadata=match[0])
        except ssl.SSLError:
            line = text.count("\n", 0, match.start()) + 1
            raise invalid(
                f"{source.name}:{line}: the certificate is damaged or cut short"
            ) from None


def _load_pair(context: ssl.SSLContext, cert: _Text, key: _Text) -> None:
    if b"ENCRYPTED" in key.pem:
        raise invalid(f'{key.name} has a passphrase: remove it with "openssl pkey"')
    # The ssl module takes a key only from a file, and this one is never on a disk.
    with open(os.memfd_create("torte-tls"), "wb", buffering=0) as file:
        file.write(cert.pem + key.pem)
        try:
            context.load_cert_chain(f"/proc/self/fd/{file.fileno()}", password="")
        except ssl.SSLError as error:
            if error.reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
                raise invalid(f"{key.name} is not the key of {cert.name}") from None
            raise invalid(f"{key.name} is not a whole private key in PEM") from None
