"""Waiting for the backing store. It never repeats the change that is to be flushed."""

from collections.abc import Sequence
from functools import partial

from .._protocol.operation_log import Question
from ..errors import TorteError, from_failure
from ..keys import quote_key
from ..v1.session_pb2 import AwaitFlush, Operation
from ..values import TaskStatus
from .job import Item, Job
from .link import Link


async def await_flushes(link: Link, job: Job, items: Sequence[Item]) -> None:
    """For the items whose outcome is a version. An error carries it, since it is committed."""
    versions = {item: item.outcome for item in items if isinstance(item.outcome, int)}
    asked = list(versions)
    if not asked:
        return

    def fail(item: Item, version: int, error: TorteError) -> None:
        later = ". It can be read, and will be flushed later" if job.reason else ""
        message = f"version {version} of {quote_key(item.key)} was committed but not flushed"
        item.outcome = TorteError(error.code, f"{message}: {error}{later}", version)

    link.scheduler.stand_aside(job)
    job.setback = None
    try:
        with link.asking(job, "await_flush", len(asked)) as question:
            for item, operation in zip(asked, question.operations, strict=True):
                wait = AwaitFlush(key=item.key, version=versions[item], urgent=True)
                operation.await_flush.CopyFrom(wait)
            while results := await link.answers(job, question):
                for result in results:
                    item = asked[result.id - question.first_id]
                    version = versions.pop(item)
                    if result.HasField("failure"):
                        fail(item, version, from_failure(result.failure))
    except TorteError as error:
        for item, version in versions.items():
            fail(item, version, error)


class LazyFlushes:
    """Turns `flushed` true in the statuses of lazy tasks that have ended. A key has one question at
    the Master however often it is overwritten, and a status is followed only while it is kept.
    """

    def __init__(self, link: Link) -> None:
        self._link = link
        self._watches: dict[str, tuple[Question, dict[int, TaskStatus]]] = {}

    def follow(self, status: TaskStatus) -> None:
        if status.key in self._watches:
            self._watches[status.key][1][status.id] = status
        else:
            self._ask(status.key, {status.id: status}, status.version)

    def forget(self, status: TaskStatus) -> None:
        if status.key not in self._watches:
            return
        question, statuses = self._watches[status.key]
        if statuses.pop(status.id, None) and not statuses:
            del self._watches[status.key]
            self._link.session.log.withdraw(question)

    def _ask(self, key: str, statuses: dict[int, TaskStatus], version: int) -> None:
        wait = AwaitFlush(key=key.encode(), version=version)
        question = self._link.tell(Operation(await_flush=wait))
        question.on_arrival = partial(self._answered, key, version)
        self._watches[key] = question, statuses

    def _answered(self, key: str, version: int) -> None:
        question, statuses = self._watches.pop(key)
        [result] = question.arrived
        for status in list(statuses.values()):
            if status.version <= max(version, result.version):
                status.flushed = not result.HasField("failure")
                del statuses[status.id]
        if statuses:
            self._ask(key, statuses, max(status.version for status in statuses.values()))
