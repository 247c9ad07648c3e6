"""Finds out whether TLS is why a Master cannot be reached, which gRPC does not tell."""

import socket
import ssl

from .tls_material import TlsMaterial

_PROBE_S = 1
_OUT_OF_DATE = (9, 10)
_OTHER_NAME = (62, 64)


def tls_mismatch(address: str, tls: TlsMaterial | None) -> str | None:
    """Follows the Master's name in a sentence. It sends nothing but a handshake."""
    host, _, port = address.rpartition(":")
    host = host.strip("[]")
    try:
        with socket.create_connection((host, int(port)), _PROBE_S) as plain:
            return _over_tls(plain, host, tls) if tls else _in_plain_text(plain)
    except (OSError, ValueError):
        return None


def _in_plain_text(plain: socket.socket) -> str:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    context.wrap_socket(plain).close()
    return "speaks TLS: give tls=torte.Tls(ca=...), or tls=True for a public authority"


def _over_tls(plain: socket.socket, host: str, tls: TlsMaterial) -> str | None:
    try:
        secure = tls.context.wrap_socket(plain, server_hostname=tls.server_name or host)
    except ssl.SSLCertVerificationError as error:
        cause = error.verify_message
        if error.verify_code in _OTHER_NAME:
            return f"has a certificate for another name ({cause}): give that as server_name"
        if error.verify_code in _OUT_OF_DATE:
            return f"has a certificate that is out of date ({cause}): renew it, or set the clock"
        return f"has a certificate that is not trusted ({cause}): give its authority as ca"
    except ssl.SSLError as error:
        if error.reason not in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE"):
            raise
        return "does not speak TLS: give it --tls-cert and --tls-key, or leave out tls here"
    # In TLS 1.3 a server judges the client's certificate after the client has finished.
    with secure:
        try:
            if secure.recv(1):
                return None
        except (ssl.SSLError, ConnectionError):
            pass
    if tls.cert:
        return "hangs up on this side's certificate: use one that its --tls-ca has signed"
    return "wants a client certificate: give tls=torte.Tls(cert=..., key=...)"
