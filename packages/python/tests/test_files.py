"""`store.open` and `store.aio.open`. torch.save and torch.load are tried in backends/."""

import asyncio
import gc
import hashlib
import io
import os
import pickle
import random
import shutil
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
from testing.errors import fails_with
from testing.until import until

import torte

KiB, MiB = 2**10, 2**20
PART = 16 * MiB
# Its length is odd, so that no two parts or windows of a value are alike.
PATTERN = random.Random(1).randbytes(MiB + 1)


class Oops(Exception):
    pass


def value_of(size: int) -> bytes:
    return (PATTERN * (size // len(PATTERN) + 1))[:size]


def moved(store: torte.Store) -> int:
    return sum(store.bytes_by_transport().values())


def used(store: torte.Store) -> int:
    return sum(each.used for provider in store.status().providers for each in provider.segments)


@pytest.mark.parametrize("size", [0, 1, PART - 1, PART, 2 * PART + 5])
def test_an_object_appears_whole_at_close_and_reads_back(store, size):
    value = value_of(size)
    with store.open("k", "wb") as writer:
        shutil.copyfileobj(io.BytesIO(value), writer, 999_999)
        writer.flush()
        assert (writer.tell(), writer.version, store.get("k")) == (size, None, None)
    assert writer.closed and store.get("k") == value
    with store.open("k") as reader:
        assert isinstance(reader, io.BufferedIOBase) and isinstance(writer, io.BufferedIOBase)
        assert (reader.version, reader.size) == (writer.version, size)
        assert reader.read(1) + reader.read(2**60) == value
        assert reader.read() == b""
    for call in (reader.read, reader.tell, writer.tell, lambda: writer.write(b"x")):
        with pytest.raises(ValueError, match="closed"):
            call()


def test_the_standard_library_and_numpy_take_them_for_files(store):
    array = np.arange(300_000).reshape(3, -1)
    lines = [f"línea {number}\n" for number in range(20_000)]
    with store.open("pickle", "wb") as file:
        pickle.dump([array, lines], file, 5)
    with store.open("npy", "wb") as file:
        np.save(file, array)
    with store.open("npz", "wb") as file:
        np.savez(file, one=array, two=-array)
    with store.open("text", "wb") as file, io.TextIOWrapper(file, "utf-8") as text:
        text.writelines(lines)
    with store.open("tar", "wb") as file, tarfile.open(fileobj=file, mode="w") as tar:
        tar.add(__file__, "this")

    with store.open("pickle") as file:
        unpickled_array, unpickled_lines = pickle.load(file)
        assert np.array_equal(unpickled_array, array) and unpickled_lines == lines
    with store.open("npy") as file:
        assert np.array_equal(np.load(file), array)
    with store.open("npz") as file:
        assert np.array_equal(np.load(file)["two"], -array)
    with io.TextIOWrapper(store.open("text"), "utf-8") as text:
        assert list(text) == lines
    with store.open("text") as file:
        assert next(file) == lines[0].encode()
    with store.open("tar") as file, tarfile.open(fileobj=file) as tar:
        assert tar.extractfile("this").read() == Path(__file__).read_bytes()
    store.put("short", b"no zip")
    with store.open("short") as file, pytest.raises(zipfile.BadZipFile):
        zipfile.ZipFile(file)


def test_any_mix_of_seeks_and_reads_gives_what_a_file_would(store):
    value = value_of(40 * MiB + 3)
    store.put("k", value)
    model, rng = io.BytesIO(value), random.Random(2)
    with store.open("k") as reader:
        for _ in range(300):
            if rng.random() < 0.3:
                near = max(-model.tell(), rng.randrange(-MiB, MiB))
                move = rng.choice(
                    [(rng.randrange(41 * MiB), 0), (near, 1), (-rng.randrange(MiB), 2)]
                )
                assert reader.seek(*move) == model.seek(*move)
            size = int(2 ** rng.uniform(0, 24.5))
            target = bytearray(size)
            got = reader.read(size) if rng.random() < 0.5 else target[: reader.readinto(target)]
            assert got == model.read(size) and reader.tell() == model.tell()
        with pytest.raises(OSError, match="before the start"):
            reader.seek(-1)


def test_it_reads_ahead_only_in_sequence(store):
    store.put("k", value_of(48 * MiB))
    with store.open("k") as reader:
        before = moved(store)
        for place in (30, 2, 41, 17):
            reader.seek(place * MiB)
            reader.read(30), reader.read(100 * KiB)
        assert moved(store) - before <= 4 * 192 * KiB

        before = moved(store)
        reader.seek(0)
        for _ in range(20):
            reader.read(MiB)
        until(lambda: moved(store) - before >= 30 * MiB)
        assert moved(store) - before <= 36 * MiB


def test_a_reader_keeps_its_version_until_it_is_closed_or_collected(start_cluster):
    value = value_of(20 * MiB)
    with torte.connect(start_cluster().address) as store:
        store.put("k", value)
        closed, collected = store.open("k"), store.open("k")
        assert closed.read(MiB) == value[:MiB]
        store.put("k", value[::-1])
        store.delete("k")
        assert closed.read() == value[MiB:]
        closed.close()
        store.put("other", value[::-1])
        assert collected.read() == value
        store.delete("other")
        del collected
        until(lambda: used(store) == 0)


def test_a_large_object_moves_in_bounded_memory(start_cluster):
    def resident() -> int:
        status = Path("/proc/self/status").read_text()
        return int(status.partition("RssAnon:")[2].split()[0]) * KiB

    with torte.connect(start_cluster(memory="256MiB").address, transports=["tcp"]) as store:
        written, read, before = hashlib.md5(), hashlib.md5(), resident()
        with store.open("k", "wb") as writer:
            for _ in range(200):
                writer.write(PATTERN), written.update(PATTERN)
            assert resident() - before < 80 * MiB
        with store.open("k") as reader:
            while chunk := reader.read(MiB):
                read.update(chunk)
                assert resident() - before < 40 * MiB
        assert read.digest() == written.digest()


def test_a_writer_does_not_wait_for_each_part(start_cluster):
    cluster = start_cluster(memory="128MiB")
    value = value_of(5 * PART)
    with torte.connect(cluster.address, transports=["tcp"]) as store:
        with store.open("k", "wb") as writer:
            writer.write(value[: 2 * PART])
            until(lambda: moved(store) == 2 * PART)
            with cluster.providers[0].frozen():
                writer.write(value[2 * PART :])
        assert store.get("k") == value


def raise_in_block(store):
    with pytest.raises(Oops), store.open("k", "wb") as writer:
        writer.write(value_of(2 * PART + 1))
        raise Oops


def raise_in_wrappers_block(store):
    with pytest.raises(Oops), store.open("k", "wb") as writer, io.TextIOWrapper(writer) as text:
        text.write("half")
        raise Oops


def abort(store):
    with store.open("k", "wb") as writer:
        writer.write(value_of(PART + 1))
        writer.abort()


def drop(store):
    with pytest.warns(ResourceWarning, match="nothing was stored"):
        store.open("k", "wb").write(value_of(2 * PART + 1))


def drop_wrapper(store):
    with pytest.warns(ResourceWarning, match="nothing was stored"):
        io.TextIOWrapper(store.open("k", "wb")).write("half")


def drop_in_cycle(store):
    with pytest.warns(ResourceWarning, match="nothing was stored"):
        cycle = [store.open("k", "wb")]
        cycle.append(cycle)
        del cycle
        gc.collect()


def cancel_task(store):
    async def write(wrote: asyncio.Event):
        async with store.aio.open("k", "wb") as writer:
            await writer.write(value_of(PART + 1))
            wrote.set()
            await writer.write(value_of(2 * PART))

    async def main():
        task = asyncio.create_task(write(wrote := asyncio.Event()))
        await wrote.wait()
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task

    asyncio.run(main())


def test_a_writer_that_is_not_closed_well_stores_nothing_and_frees_its_space(start_cluster):
    ways = [raise_in_block, raise_in_wrappers_block, abort, drop, drop_wrapper, drop_in_cycle]
    with torte.connect(start_cluster(memory="128MiB").address) as store:
        store.put("k", b"")
        for leave in [*ways, cancel_task]:
            leave(store)
            assert store.get("k") == b"", leave
            until(lambda: used(store) == 0)


def test_a_block_that_ends_well_stores_whoever_closed_the_file(store):
    with store.open("handled", "wb") as writer:
        try:
            raise Oops
        except Oops:
            writer.write(b"1")
            writer.close()
    with store.open("collected", "wb") as writer:
        io.TextIOWrapper(writer).write("2")
    with store.open("early", "wb") as writer:
        writer.write(b"3")
        writer.close()
        assert store.batch_get(["handled", "collected", "early"]) == [b"1", b"2", b"3"]


def test_a_writer_that_has_failed_commits_nothing(start_cluster):
    with torte.connect(start_cluster().address) as store:
        writer = store.open("k", "wb")
        with fails_with("FULL"):
            for _ in range(200):
                writer.write(PATTERN)
        for call in (lambda: writer.write(b"x"), writer.close):
            with fails_with("FULL"):
                call()
        assert writer.closed and store.get("k") is None
        until(lambda: used(store) == 0)


@pytest.mark.parametrize("size", [5, PART + 5])
def test_options_are_those_of_put_and_get(store, size):
    with store.open("k", "wb", if_version=0, ttl_ms=60_000, expected_bytes=size) as writer:
        writer.write(value_of(size))
    assert store.stat("k").expires_at_ms
    with fails_with("CONFLICT"), store.open("k", "wb", if_version=0) as late:
        late.write(value_of(size))
    with fails_with("VERSION_NOT_READY"):
        store.open("k", min_version=writer.version + 1000)


def test_bad_arguments_are_refused_at_once(store):
    with fails_with("NOT_FOUND", "absent"):
        store.open("absent")
    for key, mode, options, message in [
        ("k", "w", {}, "TextIOWrapper"),
        ("", "wb", {}, "empty"),
        (7, "rb", {}, "str"),
        ("k", "wb", {"flush": "now"}, "flush"),
        ("k", "wb", {"expected_bytes": -1}, "expected_bytes"),
        ("k", "wb", {"min_version": 1}, "expected_bytes"),
        ("k", "rb", {"offset": 1}, "no option 'offset'"),
    ]:
        with fails_with("INVALID", message):
            store.open(key, mode, **options)
    with store.open("k", "wb") as writer:
        with pytest.raises(TypeError):
            writer.write("text")
        assert writer.write(np.ones((2, 3), np.int16)) == 12
    assert store.stat("k").size == 12


def test_a_file_keeps_its_store_until_that_is_closed(cluster, store):
    store.put("k", value_of(MiB))
    reader = torte.connect(cluster.address).open("k")
    assert reader.read() == value_of(MiB)
    with torte.connect(cluster.address) as other:
        reader, writer = other.open("k"), other.open("new", "wb")
    for call in (reader.read, writer.close):
        with fails_with("UNAVAILABLE", "closed"):
            call()
    reader.close()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_reads_on_and_leaves_its_parents_writer_alone(store):
    value = value_of(PART + 9)
    store.batch_put(["k", "replaced"], [value, value])
    with (
        store.open("k") as reader,
        store.open("replaced") as stale,
        store.open("new", "wb") as writer,
    ):
        store.put("replaced", b"other")
        for _ in range(4):
            writer.write(reader.read(MiB))
        if (child := os.fork()) == 0:
            code = 1
            try:
                assert reader.read() == value[4 * MiB :]
                for _ in range(2):
                    with fails_with("UNAVAILABLE", "replaced"):
                        stale.read()
                with fails_with("INVALID", "process that opened it"):
                    writer.close()
                store.close()
                code = 0
            finally:
                os._exit(code)
        assert os.waitpid(child, 0)[1] == 0 and store.get("new") is None
        shutil.copyfileobj(reader, writer)
    assert store.get("new") == value


def test_awaited_files_leave_the_loop_free_and_survive_a_canceled_read(start_cluster):
    cluster = start_cluster()
    value = value_of(2 * PART + 5)

    async def main(store: torte.Store):
        async with store.aio.open("k", "wb") as writer:
            await asyncio.gather(writer.write(value[:-9]), writer.write(value[-9:]))
        reader = await store.aio.open("k")
        assert (reader.version, reader.size) == (writer.version, len(value))
        with cluster.providers[0].frozen(), pytest.raises(asyncio.TimeoutError):
            await asyncio.wait_for(reader.read(MiB), 0.05)
        chunks = [await reader.read(3 * MiB) for _ in range(3)]
        assert b"".join(chunks) + await reader.read() == value
        assert await reader.seek(-4, os.SEEK_END) == len(value) - 4
        assert await reader.readinto(tail := bytearray(9)) == 4 and tail[:4] == value[-4:]
        await reader.close()
        with pytest.raises(ValueError, match="closed"):
            await reader.read()

    with torte.connect(cluster.address, transports=["tcp"]) as store:
        asyncio.run(main(store))
