"""Errors, and their form on the wire. Callers need only TorteError: subclasses steer retries."""

from typing import Literal, get_args

from .v1.types_pb2 import Failure

# In the order of `ErrorCode` in the wire contract, which counts from 1.
ErrorCode = Literal[
    "NOT_FOUND",
    "VERSION_NOT_READY",
    "CONFLICT",
    "FULL",
    "NOT_ENOUGH_PROVIDERS",
    "UNAVAILABLE",
    "CORRUPT",
    "TIMEOUT",
    "CANCELED",
    "INVALID",
    "DENIED",
    "UNSUPPORTED",
]
ERROR_CODES: tuple[ErrorCode, ...] = get_args(ErrorCode)


class TorteError(Exception):
    """The one error type. Its message names the cause and, where there is one, the remedy.

    `version` is the one committed by a write whose flush failed; with VERSION_NOT_READY it is the
    newest, or -1.
    """

    def __init__(self, code: ErrorCode, message: str, version: int | None = None) -> None:
        super().__init__(code, message, version)
        self.code: ErrorCode = code
        self.message = message
        self.version = version

    def __str__(self) -> str:
        return self.message

    def __repr__(self) -> str:
        return f"TorteError({self.code!r}, {self.message!r})"


class TransientError(TorteError):
    """Nothing took effect and the cause may pass in a moment, so it is worth trying again."""


class UnreachableError(TransientError):
    """No answer came from Torte: the peer is down, out of reach, or something else."""


class MismatchError(UnreachableError):
    """The TLS settings of the two sides do not fit."""


def invalid(message: str) -> TorteError:
    return TorteError("INVALID", message)


def code_named(name: object) -> ErrorCode | None:
    return next((code for code in ERROR_CODES if code == name), None)


def from_failure(failure: Failure) -> TorteError:
    known = 0 < failure.code <= len(ERROR_CODES)
    code = ERROR_CODES[failure.code - 1] if known else "UNAVAILABLE"
    return (TransientError if failure.transient else TorteError)(code, failure.message)


def to_failure(error: TorteError) -> Failure:
    return Failure(
        code=f"ERROR_CODE_{error.code}",
        message=error.message,
        transient=isinstance(error, TransientError),
    )
