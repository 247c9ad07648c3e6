"""One gRPC connection to one Master: the session's stream, and unary calls beside it. Events reach
the loop, and none follows `close`.
"""

import threading
from collections.abc import Callable
from functools import partial
from queue import SimpleQueue

import grpc
from google.protobuf.message import DecodeError

from ..errors import MismatchError, TorteError, TransientError, UnreachableError, code_named
from ..limits import MAX_MESSAGE_BYTES
from ..v1.session_pb2 import SessionResponse
from .credentials import Credentials
from .loop import Loop
from .tls_material import TlsMaterial
from .tls_mismatch import tls_mismatch

_SERVICE = "/torte.v1.Master/"
_GOODBYE_S = 1
_OPTIONS = (
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    # A shared subchannel would hand a new connection the old one's back-off or half-dead socket.
    ("grpc.use_local_subchannel_pool", 1),
    # A name moves when its pod is replaced, and by default is looked up at most every 30 s.
    ("grpc.dns_min_time_between_resolutions_ms", 1000),
    ("grpc.service_config_disable_resolution", 1),
    ("grpc.enable_http_proxy", 0),
    ("grpc.enable_retries", 0),
    ("grpc.enable_channelz", 0),
)


def _open_channel(target: str, tls: TlsMaterial | None) -> grpc.Channel:
    if not tls:
        return grpc.insecure_channel(target, _OPTIONS)
    name = [("grpc.ssl_target_name_override", tls.server_name)] if tls.server_name else []
    credentials = grpc.ssl_channel_credentials(tls.ca, tls.key, tls.cert)
    return grpc.secure_channel(target, credentials, [*_OPTIONS, *name])


class Wire:
    def __init__(
        self,
        address: str,
        credentials: Credentials,
        loop: Loop,
        received: Callable[[SessionResponse], None],
        closed: Callable[[TorteError], None],
    ) -> None:
        self._peer = f"the Master at {address}"
        self._address = address
        self._credentials = credentials
        self._loop = loop
        self._received = received
        self._closed = closed
        self._listening = True
        self._outbox: SimpleQueue[bytes | None] = SimpleQueue()
        self._channel = _open_channel(f"dns:///{address}", credentials.tls)
        session: grpc.StreamStreamMultiCallable[bytes, bytes]
        session = self._channel.stream_stream(_SERVICE + "Session")
        self._call = session(iter(self._outbox.get, None), metadata=credentials.metadata())
        self._reader = threading.Thread(target=self._read, name="torte-master", daemon=True)
        self._reader.start()

    def send(self, message: bytes) -> None:
        self._outbox.put(message)

    def call(
        self, method: str, request: bytes, done: Callable[[bytes | TorteError], None]
    ) -> Callable[[], object]:
        """Gives what cancels it."""

        def finished(call: "grpc.Future[bytes]") -> None:
            try:
                self._loop.post(partial(done, call.result()))
            except (grpc.RpcError, grpc.FutureCancelledError) as error:
                self._loop.post(partial(done, self._error_of(error)))

        unary: grpc.UnaryUnaryMultiCallable[bytes, bytes]
        try:
            unary = self._channel.unary_unary(_SERVICE + method)
            future = unary.future(request, metadata=self._credentials.metadata())
        except ValueError as error:  # The stream has just ended, and taken the channel with it.
            self._loop.soon(partial(done, self._error_of(error)))
            return lambda: None
        future.add_done_callback(finished)
        return future.cancel

    def hang_up(self) -> None:
        self._listening = False
        self._call.cancel()

    def close(self) -> None:
        """Gives what is queued a moment to go."""
        self._outbox.put(None)
        self._reader.join(_GOODBYE_S)
        self.hang_up()
        self._reader.join()

    def _read(self) -> None:
        ending: TorteError = UnreachableError("UNAVAILABLE", f"{self._peer} ended the session")
        heard = False
        try:
            for data in self._call:
                heard = True
                self._loop.post(partial(self._receive, SessionResponse.FromString(data)))
        except (grpc.RpcError, DecodeError) as error:
            ending = self._error_of(error)
        suspect = self._listening and not heard and isinstance(ending, UnreachableError)
        if suspect and (mismatch := tls_mismatch(self._address, self._credentials.tls)):
            ending = MismatchError("UNAVAILABLE", f"{self._peer} {mismatch}")
        self._loop.post(partial(self._end, ending))
        self._outbox.put(None)
        self._channel.close()

    def _receive(self, message: SessionResponse) -> None:
        if self._listening:
            self._received(message)

    def _end(self, error: TorteError) -> None:
        if self._listening:
            self._listening = False
            self._closed(error)

    def _error_of(self, error: Exception) -> TorteError:
        details = str(error)
        if isinstance(error, grpc.Call):
            details = error.details() or ""
            trailers = {name: value for name, value in error.trailing_metadata() or ()}
            if code := code_named(trailers.get("torte-code")):
                kind = TransientError if "torte-transient" in trailers else TorteError
                return kind(code, details)
        cause = details.rpartition("last error: ")[2]
        return UnreachableError("UNAVAILABLE", f"{self._peer} does not answer ({cause})")
