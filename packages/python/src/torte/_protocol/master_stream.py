"""Keeps one stream open to whichever Master leads: it tries the addresses in turn, and gives up on
one that falls silent. What is said on the stream is the session's business.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from ..errors import MismatchError, TorteError, TransientError, UnreachableError
from ..v1.session_pb2 import SessionRequest, SessionResponse
from .credentials import Credentials
from .loop import Loop, Timer, now_ms
from .wire import Wire

_SILENCE_MS = 2000
_LONGEST_SILENCE_MS = 16_000
# Silence is counted in steps, so that a stall of this process counts as one.
_SILENCE_STEP_MS = 500
_LONGEST_PAUSE_MS = 200
# With the silence before it, longer than a standby takes to replace a frozen leader.
_SKIP_SILENT_MS = 2500
# A Master that dies during a handshake looks like a mismatch, but not this often in a row.
_MISMATCHES_BELIEVED = 3


class StreamOwner(Protocol):
    def opening(self) -> bytes:
        """The first message of each stream."""

    def received(self, message: SessionResponse) -> None: ...

    def interrupted(self, error: TorteError) -> None: ...


@dataclass
class _Silent:
    """The Master that last fell silent. It is skipped only once another has been found running."""

    turn: int
    until_ms: float
    skip: bool = False


class MasterStream:
    def __init__(
        self, addresses: Sequence[str], credentials: Credentials, loop: Loop, owner: StreamOwner
    ) -> None:
        self.wire: Wire | None = None
        self._addresses = addresses
        self._credentials = credentials
        self._token = credentials.token
        # Once a Master has spoken the TLS settings fit, and a mismatch is for the operator to mend.
        self._heard = False
        self._mismatches = [0] * len(addresses)
        self._loop = loop
        self._owner = owner
        self._turn = 0
        self._failures = 0
        self._allowed_silence_ms = _SILENCE_MS
        self._silent: _Silent | None = None
        self._timer = Timer()

    def open(self) -> None:
        self._credentials.reload_token()
        self._credentials.reload_tls()
        self._token = self._credentials.token
        address = self._addresses[self._turn]
        self.wire = Wire(address, self._credentials, self._loop, self._received, self._move_on)
        self.send(self._owner.opening())
        self.expect_answer()

    def send(self, message: bytes) -> None:
        if self.wire:
            self.wire.send(message)

    def present_new_token(self) -> None:
        """Lets the lease outlast the token that it was taken with."""
        self._credentials.reload_token()
        if self._token != self._credentials.token:
            self._token = self._credentials.token
            self.send(SessionRequest(token=self._token).SerializeToString())

    def expect_answer(self) -> None:
        """The Master owes a message: if none comes, the stream is replaced."""
        if self.wire and not self._timer.callback:
            self._count_silence(0)

    def close(self) -> None:
        self._timer.cancel()
        if self.wire:
            self.wire.close()
        self.wire = None

    def _received(self, message: SessionResponse) -> None:
        self._timer.cancel()
        self._heard = True
        self._failures = 0
        self._silent = None
        self._allowed_silence_ms = _SILENCE_MS
        self._owner.received(message)

    def _count_silence(self, silent_ms: int) -> None:
        if silent_ms < self._allowed_silence_ms:
            step = partial(self._count_silence, silent_ms + _SILENCE_STEP_MS)
            self._timer = self._loop.after(_SILENCE_STEP_MS, step)
            return
        # A Master that is only slow gets longer each time, or it would never be joined.
        self._allowed_silence_ms = min(_LONGEST_SILENCE_MS, silent_ms + _SILENCE_STEP_MS)
        if self.wire:
            self.wire.hang_up()
        self._silent = _Silent(self._turn, now_ms() + _SKIP_SILENT_MS)
        message = f"the Master at {self._addresses[self._turn]} has been silent for {silent_ms} ms"
        self._move_on(UnreachableError("UNAVAILABLE", message))

    def _judged(self, error: TorteError) -> TorteError:
        self._heard |= not isinstance(error, UnreachableError)
        count = self._mismatches[self._turn] + 1 if isinstance(error, MismatchError) else 0
        self._mismatches[self._turn] = count
        if count >= _MISMATCHES_BELIEVED and not self._heard:
            return TorteError("DENIED", error.message)
        if error.code == "DENIED":
            # The Master may have read a rotated file before this process has.
            self._credentials.reload_token()
            if self._token != self._credentials.token:
                return TransientError("DENIED", error.message)
        return error

    def _move_on(self, error: TorteError) -> None:
        self._timer.cancel()
        self.wire = None
        self._owner.interrupted(self._judged(error))
        silent, count = self._silent, len(self._addresses)
        if silent and not isinstance(error, UnreachableError):
            silent.skip = True
        self._turn = (self._turn + 1) % count
        if silent and silent.skip and silent.turn == self._turn and now_ms() < silent.until_ms:
            self._turn = (self._turn + 1) % count
        # The pause is for a whole round, so that more Masters do not slow the search.
        pause_ms = min(_LONGEST_PAUSE_MS, 20 * (self._failures // count)) / count
        self._failures += 1
        self._timer = self._loop.after(pause_ms, self.open)
