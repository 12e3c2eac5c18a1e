"""The network behind `rnn`. Importing this imports PyTorch.

Arrays are by quarter hour: `shared` (quarters, inputs), `own` (buildings, quarters, inputs) and
`values` (buildings, quarters). One recurrent step takes four quarters, which is four times as fast.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch.nn import ModuleDict

from cosim.arrays import Floats, Ints

HIDDEN = 48
TRAITS = 4
BATCH = 32
UPDATES = 400


def train(shared: Floats, own: Floats, values: Floats, day: int, seed: int) -> ModuleDict:
    """Fits random stretches of two days, of which the first only sets the network's state."""
    rng = np.random.default_rng(seed)
    # The caller's random numbers are left alone: a controller may use PyTorch too.
    with _one_thread(), torch.random.fork_rng(devices=[]), torch.enable_grad():
        torch.default_generator.manual_seed(seed)
        inputs = 4 * (shared.shape[-1] + own.shape[-1]) + TRAITS
        # All buildings share the weights; a few learnt numbers tell them apart.
        traits = torch.nn.Embedding(len(values), TRAITS)
        torch.nn.init.zeros_(traits.weight)
        memory = torch.nn.GRU(inputs, HIDDEN, batch_first=True)
        out = torch.nn.Linear(HIDDEN, 4)
        network = ModuleDict({"traits": traits, "memory": memory, "out": out})
        optimiser = torch.optim.Adam(network.float().parameters())
        for update in range(UPDATES):
            optimiser.param_groups[0]["lr"] = 0.01 * (1 - update / UPDATES)
            rows = rng.integers(len(values), size=(BATCH, 1))
            span = rng.integers(len(shared) - 2 * day + 1, size=(BATCH, 1)) + np.arange(2 * day)
            made = _forward(network, rows[:, 0], shared[span], own[rows, span])
            error = made - torch.from_numpy(values[rows, span]).float()
            optimiser.zero_grad()
            torch.autograd.backward(error[:, day:].square().mean())
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimiser.step()
    network.zero_grad()
    return network


def run(network: ModuleDict, shared: Floats, own: Floats) -> Floats:
    with _one_thread(), torch.inference_mode():
        each = np.broadcast_to(shared, (len(own), *shared.shape))
        return np.array(_forward(network, np.arange(len(own)), each, own).numpy(), dtype=float)


def _forward(network: ModuleDict, rows: Ints, shared: Floats, own: Floats) -> torch.Tensor:
    count, hours = len(rows), shared.shape[1] // 4
    given = np.concatenate([shared, own], axis=-1, dtype=np.float32).reshape(count, hours, -1)
    traits = network["traits"](torch.from_numpy(rows))[:, None].expand(-1, hours, -1)
    states, _ = network["memory"](torch.cat([torch.from_numpy(given), traits], dim=-1))
    made: torch.Tensor = network["out"](states)
    return made.reshape(count, -1)


@contextmanager
def _one_thread() -> Iterator[None]:
    """Sums split over threads would make the result depend on the machine's cores."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
