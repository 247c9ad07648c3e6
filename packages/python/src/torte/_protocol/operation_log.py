"""A member's operations that await an answer, and what their answers left it holding. Each keeps
its id for good, so one that is sent again after a reconnect takes effect once.
"""

from collections import deque
from collections.abc import Callable, Iterable

from ..errors import TorteError, to_failure
from ..limits import MAX_OPERATIONS_PER_MESSAGE, MIB
from ..v1.session_pb2 import HeldPin, Hello, Result, SessionRequest

# Past this many bytes, operations go in a further message.
_MESSAGE_TARGET_BYTES = MIB
_CHANGES = ("commit", "delete", "replicate")


class Question:
    """Operations of one kind, asked together. Their asker fills them in before the turn ends."""

    def __init__(self, kind: str, first_id: int, count: int) -> None:
        self.kind = kind
        self.first_id = first_id
        self.message = SessionRequest()
        add = self.message.operations.add
        self.operations = [add(id=number) for number in range(first_id, first_id + count)]
        self.unanswered = count
        # Results that the asker has yet to take.
        self.arrived: list[Result] = []
        self.on_arrival: Callable[[], None] | None = None
        self.on_progress: Callable[[Result], None] | None = None
        self.sent = False
        self.withdrawn = False

    @property
    def ids(self) -> range:
        return range(self.first_id, self.first_id + len(self.operations))

    @property
    def awaits_backing(self) -> bool:
        """It may wait for hours, and has no outcome for the Master to remember."""
        return self.kind == "await_flush" or (self.kind == "sync" and self.operations[0].sync.flush)


class OperationLog:
    def __init__(self) -> None:
        self._pending: dict[int, Question] = {}
        # The version of each pin, and 0 for each allocation.
        self.held: dict[int, int] = {}
        self.unsent: deque[Question] = deque()
        self.releases: list[int] = []
        self._unsettled: deque[Question] = deque()
        self._next_id = 1

    @property
    def settled_below(self) -> int:
        unsettled = self._unsettled
        while unsettled and (not unsettled[0].unanswered or unsettled[0].awaits_backing):
            unsettled.popleft()
        return unsettled[0].first_id if unsettled else self._next_id

    def ask(self, kind: str, count: int) -> Question:
        question = Question(kind, self._next_id, count)
        self._next_id += count
        self._pending.update(dict.fromkeys(question.ids, question))
        self.unsent.append(question)
        self._unsettled.append(question)
        return question

    def withdraw(self, question: Question) -> None:
        """It is not sent again. If it has been, it may still take effect, before any later one."""
        question.withdrawn = True
        question.on_arrival = question.on_progress = None
        self.release([result.id for result in question.arrived])
        question.arrived.clear()
        if not question.unanswered:
            return
        if not question.sent:
            self._drop(question)
        elif question.kind == "replicate" or question.awaits_backing:
            self.releases += self._drop(question)

    def release(self, ids: Iterable[int]) -> None:
        """Lets go of pins, or of allocations that no write can still reach."""
        pop = self.held.pop
        self.releases += [number for number in ids if pop(number, None) is not None]

    def take(self) -> bytes:
        """The next message's worth. Encoded messages, end to end, decode as one."""
        parts = [SessionRequest(releases=self.releases).SerializeToString()]
        self.releases = []
        room, size = MAX_OPERATIONS_PER_MESSAGE, 0
        while self.unsent and self.unsent[0].unanswered <= room and size <= _MESSAGE_TARGET_BYTES:
            question = self.unsent.popleft()
            if question.withdrawn or not question.unanswered:
                # If an earlier stream carried it, no answer will come to settle it.
                self._drop(question)
                continue
            message = question.message
            if question.unanswered < len(question.operations):
                left = [each for each in question.operations if each.id in self._pending]
                message = SessionRequest(operations=left)
            parts.append(message.SerializeToString())
            question.sent = True
            room -= question.unanswered
            size += len(parts[-1])
        return b"".join(parts)

    def answer(self, results: Iterable[Result]) -> None:
        pending, held = self._pending, self.held
        for result in results:
            number = result.id
            question = pending.get(number)
            if question is None:
                continue
            if result.partial:
                if question.on_progress:
                    question.on_progress(result)
                continue
            del pending[number]
            question.unanswered -= 1
            kind = question.kind
            if kind == "lookup":
                if pin := result.pin:
                    held[number] = pin
            elif kind == "allocate":
                if not result.HasField("failure"):
                    held[number] = 0
            elif kind == "commit":
                if result.version:
                    for used in question.operations[number - question.first_id].commit.allocations:
                        held.pop(used, None)
            elif kind == "abort":
                held.pop(question.operations[number - question.first_id].abort.allocation, None)
            if question.withdrawn:
                self.release([number])
                continue
            question.arrived.append(result)
            if question.on_arrival and len(question.arrived) == 1:
                question.on_arrival()

    def declare(self, hello: Hello) -> None:
        """For a new stream, on which all that is pending will be sent again."""
        for question in self._questions():
            if question.withdrawn:
                self._drop(question)
        self.unsent = deque(self._questions())
        self.releases = []
        held = self.held.items()
        hello.pins.extend(HeldPin(lookup_id=number, version=pin) for number, pin in held if pin)
        hello.allocations.extend(number for number, pin in held if not pin)

    def lease_ended(self) -> None:
        """A change that was sent under the old lease has an outcome that nobody remembers."""
        self.held.clear()
        unknown = TorteError(
            "UNAVAILABLE",
            "the lease ended before the Master answered, so this may or may not have taken "
            "effect: check with stat",
        )
        self.fail(unknown, lambda question: question.sent and question.kind in _CHANGES)

    def fail(self, error: TorteError, which: Callable[[Question], bool] = lambda _: True) -> None:
        failure = to_failure(error)
        for question in filter(which, self._questions()):
            # Only the Master's own answer may let go of space that a write can still reach.
            if question.kind == "abort":
                continue
            self.answer(Result(id=number, failure=failure) for number in question.ids)

    def _questions(self) -> list[Question]:
        return list(dict.fromkeys(self._pending.values()))

    def _drop(self, question: Question) -> list[int]:
        question.unanswered = 0
        return [number for number in question.ids if self._pending.pop(number, None)]
