"""The one error type."""

from typing import Literal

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


def invalid(message: str) -> TorteError:
    return TorteError("INVALID", message)
