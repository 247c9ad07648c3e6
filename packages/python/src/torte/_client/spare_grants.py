"""Space granted ahead, so that a put is one round trip to the Master. A client that keeps putting
one size asks for more of it in bulk, and gives back what it has not used as soon as it pauses.
"""

from dataclasses import dataclass, field
from functools import partial

from .._protocol.loop import Loop, Timer
from .._protocol.operation_log import OperationLog, Question
from ..limits import MAX_SHARD_BYTES, MIB
from ..v1.session_pb2 import Allocate, Result
from ..v1.types_pb2 import ReplicateConfig

_MAX_STOCKS = 4
_MAX_DEPTH = 512
_MAX_STOCK_BYTES = 64 * MIB
_JOBS_BEFORE_ASKING = 8
_IDLE_MS = 100


@dataclass
class _Stock:
    request: Allocate
    # The oldest first, so that puts fill memory in the order granted.
    ready: list[Result] = field(default_factory=list)
    questions: set[Question] = field(default_factory=set)
    # How many to hold. It doubles whenever a job finds too few.
    depth: int = 2
    jobs: int = 0
    # Asked for since the last look for idle stocks.
    used: bool = True
    # The Master has refused, so no more is asked until this stock is given up.
    refused: bool = False


class SpareGrants:
    def __init__(self, log: OperationLog, loop: Loop) -> None:
        self._log = log
        self._loop = loop
        self._stocks: dict[tuple[int, bytes], _Stock] = {}
        self._timer = Timer()

    def take(self, length: int, config: ReplicateConfig, count: int) -> list[Result]:
        """Allocations for that many whole objects, or none."""
        stock = self._stock_for(length, config)
        if not stock:
            return []
        stock.used = True
        stock.jobs += 1
        most = min(_MAX_DEPTH, _MAX_STOCK_BYTES // length)
        if stock.jobs < _JOBS_BEFORE_ASKING or stock.refused or count > most:
            return []
        grants = stock.ready[:count] if count <= len(stock.ready) else []
        del stock.ready[: len(grants)]
        if not grants:
            stock.depth = min(2 * max(stock.depth, count), most)
        expected = len(stock.ready) + sum(question.unanswered for question in stock.questions)
        if expected <= stock.depth // 2:
            self._restock(stock, stock.depth - expected)
        return grants

    def give_back(self) -> None:
        """For when the segments, the paths or the lease have changed."""
        for name in list(self._stocks):
            self._give_up(name)

    def _stock_for(self, length: int, config: ReplicateConfig) -> _Stock | None:
        name = length, config.SerializeToString()
        has_room = length <= MAX_SHARD_BYTES and len(self._stocks) < _MAX_STOCKS
        if name not in self._stocks and has_room:
            self._stocks[name] = _Stock(Allocate(length=length, config=config, ahead=True))
            self._watch_idle()
        return self._stocks.get(name)

    def _restock(self, stock: _Stock, count: int) -> None:
        question = self._log.ask("allocate", count)
        for operation in question.operations:
            operation.allocate.CopyFrom(stock.request)
        question.on_arrival = partial(self._granted, stock, question)
        stock.questions.add(question)

    def _granted(self, stock: _Stock, question: Question) -> None:
        result = question.arrived.pop()
        if result.HasField("failure"):
            stock.refused = True
        else:
            stock.ready.append(result)
        if not question.unanswered:
            stock.questions.remove(question)
            self._log.withdraw(question)

    def _give_up(self, name: tuple[int, bytes]) -> None:
        stock = self._stocks.pop(name)
        self._log.release(grant.id for grant in stock.ready)
        for question in stock.questions:
            self._log.withdraw(question)

    def _watch_idle(self) -> None:
        if self._stocks and not self._timer.callback:
            self._timer = self._loop.after(_IDLE_MS, self._give_up_idle)

    def _give_up_idle(self) -> None:
        for name, stock in list(self._stocks.items()):
            if stock.refused or not stock.used:
                self._give_up(name)
            stock.used = False
        self._watch_idle()
