"""Times the benchmark's invented tracks for a small torch graph network, which is given batches.

    python benchmarks/batched_network.py

The network is untrained. It adds a learned correction to each edge's reward, after one round of messages.
"""

import time

import torch
from timing import duration, machine

import semgym


class SmallGraphNetwork(torch.nn.Module):
    def __init__(self, width=16):
        super().__init__()
        self.of_types = torch.nn.Linear(3, width)
        self.of_objects = torch.nn.Linear(width + 1, width)
        self.price = torch.nn.Linear(width, 1)

    def forward(self, observation, action_masks):
        seen = {key: torch.as_tensor(observation[key]) for key in ("ranks", "rewards", "forecast", "supply", "arrival")}
        accepts = (seen["ranks"][..., :-1] >= 0).float()

        types = self.of_types(seen["forecast"].log1p()).relu()
        messages = accepts.mT @ (types / accepts.sum(-1, keepdim=True).clamp(min=1))
        objects = self.of_objects(torch.cat([messages, seen["supply"].log1p()[..., None]], -1)).relu()
        prices = torch.nn.functional.pad(self.price(objects)[..., 0].sigmoid() / 2, (0, 1))

        rewards = (seen["arrival"][:, None] @ seen["rewards"])[:, 0]
        return (rewards - prices).masked_fill(~torch.as_tensor(action_masks), -torch.inf).argmax(-1)


def main():
    torch.manual_seed(0)
    model = semgym.Model(SmallGraphNetwork().eval(), env="Graph-v0", batched=True)
    for incentives in (True, False):
        began = time.perf_counter()
        result = semgym.benchmark({"network": model}, incentives=incentives, workers=semgym.Workers(jobs=2))
        seconds = duration(time.perf_counter() - began)
        print(f"{len(result.results)} tracks on two cores, with incentives={incentives}: {seconds}", flush=True)
    print(machine())


if __name__ == "__main__":
    main()
