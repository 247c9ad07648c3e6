"""torch's tensors as buffers. They are here because only this environment has torch."""

import pytest
import torch
from testing.cluster import Cluster
from testing.errors import fails_with
from testing.program import run_on_stand_in_gpu, run_program

import torte


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.uint8, torch.complex64])
def test_a_tensor_or_a_view_of_its_pages_is_stored_and_filled(
    store: torte.Store, dtype: torch.dtype
) -> None:
    source = torch.randint(1, 100, (2, 4, 5, 64)).to(dtype)
    for view in [lambda kv: kv, lambda kv: kv[:, :, 3], lambda kv: kv[:, 1:3, ::2, 8:]]:
        filled, expected = torch.zeros_like(source), torch.zeros_like(source)
        store.put("key", view(source))
        assert store.get("key") == view(source).contiguous().view(torch.uint8).numpy().tobytes()
        store.get_into("key", view(filled))
        view(expected).copy_(view(source))
        assert torch.equal(filled, expected)


def test_a_tensor_whose_memory_is_not_its_values_is_refused(store: torte.Store) -> None:
    numbers = torch.ones(4, 1, dtype=torch.complex64)
    lazy = [numbers.conj(), numbers.conj().imag, numbers[0].conj().imag]
    gapless = [torch.ones(2, 3).T, torch.ones(3).expand(2, 3), torch.eye(2).to_sparse()]
    for tensor in lazy + gapless:
        with fails_with("INVALID", "contiguous"):
            store.put("key", tensor)
    with fails_with("INVALID", "is on meta"):
        store.put("key", torch.ones(2, device="meta"))


def test_a_data_loaders_workers_use_their_parents_store(
    store: torte.Store, cluster: Cluster
) -> None:
    source = """
        import torch
        store = torte.connect()
        store.batch_put(map(str, range(8)), [torch.tensor([n * n]) for n in range(8)])
        class Squares(torch.utils.data.Dataset):
            def __len__(self):
                return 8
            def __getitem__(self, n):
                store.get_into(str(n), square := torch.tensor([0]))
                return square
        options = dict(num_workers=1, multiprocessing_context='fork')
        loader = torch.utils.data.DataLoader(Squares(), **options)
        print([sum(map(int, loader)) for epoch in range(2)], store.exists(['7']))
        """
    assert run_program(cluster, source) == "[140, 140] [True]\n"


def test_a_cuda_tensor_comes_after_the_current_stream(store: torte.Store, cluster: Cluster) -> None:
    """torch cannot run on the stand-in driver, so a subclass says what a CUDA tensor would."""
    source = """
        import time, types
        from testing.cuda import Memory, new_stream, pending_copy
        memory, stream = Memory(1, bytes(8)), new_stream(1)
        import torch
        class OnGpu(torch.Tensor):
            is_cpu, is_cuda = False, True
            get_device, data_ptr = lambda _: 1, lambda _: memory.address
        torch.cuda.current_stream = lambda n: types.SimpleNamespace(cuda_stream={1: stream}[n])
        store = torte.connect()
        with pending_copy(stream, memory, Memory(1, b'abcdefgh')):
            view = torch.empty(2, 4, dtype=torch.uint8)[:, :2]
            task = store.async_put('key', view.as_subclass(OnGpu))
            time.sleep(0.2)
        print(store.wait_task(task).state, store.get('key').decode())
        """
    assert run_on_stand_in_gpu(cluster, source) == "COMPLETE abef\n"
