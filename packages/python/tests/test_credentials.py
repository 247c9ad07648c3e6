"""What test/client/scenarios/security.test.ts cannot see: reprs, and the log."""

from pathlib import Path

import pytest
from testing.cluster import Cluster, free_address
from testing.until import until

import torte
from torte.backends.settings import parse_settings


def test_no_repr_or_error_shows_a_secret() -> None:
    settings = parse_settings({"token": "s3cret", "tls": {"key": "s3cret"}})
    assert settings.connect["token"] == "s3cret"
    shown: list[object] = [settings, torte.Tls(key="s3cret")]
    pem = "-----BEGIN PRIVATE KEY-----\ns3cret"
    pairs = [{"cert": pem, "key": pem}, {"cert": b"s3cret", "key": b"s3cret"}]
    for token, tls in [(b"s3cret", None), (None, "s3cret"), *((None, pair) for pair in pairs)]:
        with pytest.raises(torte.TorteError) as refusal:
            torte.connect(free_address(), token=token, tls=tls)
        assert refusal.value.code == "INVALID"
        shown.append(refusal.value)
    assert "s3cret" not in repr(shown)


def test_a_token_file_that_goes_bad_is_logged(
    cluster: Cluster, tmp_path: Path, caplog: pytest.LogCaptureFixture
) -> None:
    file = tmp_path / "token"
    file.write_text("s3cret\n")
    with torte.connect(cluster.address, token_file=file) as store:
        file.write_text("two s3crets\n")
        until(lambda: store.exists(["key"]) and "keeping the old token" in caplog.text)
    assert {record.name for record in caplog.records} == {"torte"}
    assert "s3cret" not in caplog.text
