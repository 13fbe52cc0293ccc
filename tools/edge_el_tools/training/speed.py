"""What makes a training step faster on the machine at hand."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

_STEPS_THAT_REPAY_COMPILING = 600  # it takes three minutes on a CPU, and saves a third of a step


def compiled_for(network: nn.Module, steps: int) -> Callable[[Tensor], Any]:
    """The network, compiled if the run is long and on a CPU, and if this machine can compile."""
    if steps < _STEPS_THAT_REPAY_COMPILING or not next(network.parameters()).is_cpu:
        return network
    from torch._dynamo.exc import TorchDynamoException  # slow to import

    chosen: Callable[[Tensor], Any] = torch.compile(network, dynamic=False)

    def forward(cells: Tensor) -> Any:
        nonlocal chosen
        try:
            return chosen(cells)
        except TorchDynamoException:
            print("With g++ and Python's headers, training would be faster.", file=sys.stderr)
            chosen = network
            return network(cells)

    return forward


def fast_precision(device: torch.device) -> torch.autocast:
    """bfloat16 where the hardware has it, which makes a step about twice as fast."""
    return torch.autocast(device.type, torch.bfloat16, _has_bfloat16(device))


def _has_bfloat16(device: torch.device) -> bool:
    if device.type == "cuda":
        return bool(torch.cuda.is_bf16_supported())
    return bool(getattr(torch.cpu, "_is_avx512_bf16_supported", bool)())
