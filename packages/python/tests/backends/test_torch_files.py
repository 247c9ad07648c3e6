import torch


def test_torch_saves_and_loads_through_a_file(store):
    state = {"weights": torch.rand(5, 2**20), "bias": torch.rand(7).bfloat16()}
    with store.open("checkpoint", "wb") as file:
        torch.save(state, file)
    with store.open("checkpoint") as file:
        loaded = torch.load(file)
    assert loaded.keys() == state.keys()
    assert all(torch.equal(loaded[name], tensor) for name, tensor in state.items())
