"""The operations in which this client moves no bytes."""

from collections.abc import Callable

from ..errors import from_failure
from ..v1 import types_pb2
from ..v1.master_pb2 import ListRequest, ListResponse
from ..v1.session_pb2 import Delete, Exists, ObjectInfo, Operation, Replicate, Result, Stat, Sync
from ..values import ObjectStat, ReplicateConfig
from .arguments import FLUSH_MODES
from .flushes import await_flushes
from .job import Item, Job
from .link import Link
from .retry import retrying


async def delete(link: Link, if_version: int | None, items: list[Item], job: Job) -> None:
    """Each result is the version deleted, or 0."""
    with link.asking(job, "delete", len(items)) as question:
        for item, operation in zip(items, question.operations, strict=True):
            operation.delete.CopyFrom(Delete(key=item.key, if_version=if_version))
        while results := await link.answers(job, question):
            for result in results:
                failed = result.HasField("failure")
                item = items[result.id - question.first_id]
                item.outcome = from_failure(result.failure) if failed else result.version


async def exists(link: Link, items: list[Item], job: Job) -> None:
    result = await link.ask(job, Operation(exists=Exists(keys=[item.key for item in items])))
    for item, found in zip(items, result.found, strict=True):
        item.outcome = found == 1


async def stat(link: Link, items: list[Item], job: Job) -> None:
    [item] = items
    result = await link.ask(job, Operation(stat=Stat(key=item.key)))
    item.outcome = _describe(item.key, result.object) if result.HasField("object") else None


async def replicate(
    link: Link,
    request: Replicate,
    achieved: Callable[[ObjectStat], None],
    items: list[Item],
    job: Job,
) -> None:
    """The result is the version. `achieved` is told how the copies stand, as that changes."""
    [item] = items
    eager = False

    def report(result: Result) -> None:
        if result.HasField("object"):
            achieved(_describe(item.key, result.object))

    async def attempt(_: list[Item]) -> None:
        nonlocal eager
        result = await link.ask(job, Operation(replicate=request), report)
        report(result)
        item.outcome = result.version
        eager = result.object.config.flush == types_pb2.FLUSH_MODE_EAGER

    await retrying(link, job, items, attempt)
    if eager:
        await await_flushes(link, job, items)


async def sync(link: Link, flush: bool, items: list[Item], job: Job) -> None:
    unflushed = 0

    def report(result: Result) -> None:
        nonlocal unflushed
        if result.unflushed < unflushed:
            link.scheduler.note_progress(job)
        unflushed = result.unflushed

    await link.ask(job, Operation(sync=Sync(flush=flush)), report)
    items[0].outcome = None


async def list_page(link: Link, request: ListRequest, items: list[Item], job: Job) -> None:
    async def attempt(_: list[Item]) -> None:
        page = await link.call(job, "List", request.SerializeToString())
        items[0].outcome = ListResponse.FromString(page)

    await retrying(link, job, items, attempt)


def _describe(key: bytes, info: ObjectInfo) -> ObjectStat:
    config = info.config
    flush = next((name for name, mode in FLUSH_MODES.items() if mode == config.flush), None)
    return ObjectStat(
        key=key.decode(),
        version=info.version,
        size=info.size,
        config=ReplicateConfig(config.dram_replicas, config.nvmeof_replicas, flush or "none"),
        dram_replicated=info.dram_replicated,
        nvmeof_replicated=info.nvmeof_replicated,
        flushed_version=info.flushed_version or -1,
        providers=list(info.providers),
        expires_at_ms=info.expires_at_ms or None,
        evictable=not info.unevictable,
    )
