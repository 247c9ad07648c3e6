from collections.abc import Iterator
from contextlib import contextmanager

import pytest

import torte


@contextmanager
def fails_with(code: str, message: str = r"\w") -> Iterator[None]:
    """Expects a TorteError with this code, whose message matches."""
    with pytest.raises(torte.TorteError, match=message) as caught:
        yield
    assert caught.value.code == code
