"""What a member still awaits and holds after a reconnect."""

import pytest

from torte import TorteError
from torte._protocol.operation_log import OperationLog
from torte.v1.session_pb2 import Hello, Result, SessionRequest


@pytest.mark.parametrize("kind", ["allocate", "commit", "delete", "lookup"])
def test_a_question_withdrawn_during_a_reconnect_is_settled(kind: str) -> None:
    log = OperationLog()
    question = log.ask(kind, 3)
    log.take()
    log.answer([Result(id=2)])
    log.declare(Hello())
    log.withdraw(question)
    assert not SessionRequest.FromString(log.take()).operations
    assert log.settled_below == 4


def test_space_that_awaits_a_fence_is_still_declared_after_a_refused_stream() -> None:
    log = OperationLog()
    log.ask("allocate", 1)
    log.take()
    log.answer([Result(id=1)])
    log.ask("abort", 1).operations[0].abort.allocation = 1
    log.fail(TorteError("DENIED", "refused"))
    log.declare(hello := Hello())
    assert list(hello.allocations) == [1]
    assert [each.abort.allocation for each in SessionRequest.FromString(log.take()).operations] == [
        1
    ]
