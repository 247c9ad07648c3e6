"""What test/client/scenarios/security.test.ts cannot see: the environment's defaults, and reprs."""

import os
from pathlib import Path

import pytest

import torte
from torte._protocol.credentials import Credentials
from torte.backends.settings import parse_settings


@pytest.fixture(autouse=True)
def _clean_environment(monkeypatch: pytest.MonkeyPatch) -> None:
    for name in [name for name in os.environ if name.startswith(("TORTE_TOKEN", "TORTE_TLS"))]:
        monkeypatch.delenv(name)


def test_an_argument_wins_over_the_file_variable_and_that_over_the_token_variable(
    monkeypatch: pytest.MonkeyPatch, tmp_path: Path
) -> None:
    monkeypatch.setenv("TORTE_TOKEN", "variable\n")
    assert Credentials(None, None, None).token == "variable"
    (tmp_path / "tokens").write_text("provider other\nadmin file\n")
    monkeypatch.setenv("TORTE_TOKEN_FILE", str(tmp_path / "tokens"))
    assert Credentials(None, None, None).token == "file"
    assert Credentials("argument", None, None).token == "argument"


def test_a_tls_variable_turns_tls_on_unless_it_is_refused(monkeypatch: pytest.MonkeyPatch) -> None:
    assert Credentials(None, None, None).tls is None
    monkeypatch.setenv("TORTE_TLS_SERVER_NAME", "torte")
    tls = Credentials(None, None, None).tls
    assert tls is not None
    assert tls.server_name == "torte"
    assert Credentials(None, None, False).tls is None


def test_no_repr_or_error_shows_a_secret() -> None:
    settings = parse_settings({"token": "s3cret", "tls": {"key": "s3cret"}})
    assert settings.connect["token"] == "s3cret"
    shown: list[object] = [settings, torte.Tls(key="s3cret"), Credentials("s3cret", None, None)]
    pem = "-----BEGIN PRIVATE KEY-----\ns3cret"
    for token, tls in [(b"s3cret", None), (None, "s3cret"), (None, {"cert": pem, "key": pem})]:
        with pytest.raises(torte.TorteError) as refusal:
            Credentials(token, None, tls)
        shown.append(refusal.value)
    assert "s3cret" not in repr(shown)
