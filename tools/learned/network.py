"""The learned method's U-Net in PyTorch, and its weights as the product stores them."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from stream.page.methods.learned.layers import ACTIVATION_BITS, CEILING, INPUT_CHANNELS, LAYERS, WEIGHT_BITS, Size

FORMAT_VERSION = 1

_WEIGHT_ONE, _BIAS_ONE = 2**WEIGHT_BITS, 2 ** (WEIGHT_BITS + ACTIVATION_BITS)


class Network(nn.Module):  # type: ignore[misc]
    """From the two inputs to the evidence for ink, in floating point."""

    def __init__(self, size: Size) -> None:
        super().__init__()
        self.layers = LAYERS[size]
        before = [INPUT_CHANNELS, *(layer.channels for layer in self.layers)]
        self.convolutions = nn.ModuleList(
            nn.Conv2d(channels, layer.channels, layer.size, 2 if layer.size == 2 else 1, layer.size // 3)
            for channels, layer in zip(before, self.layers, strict=False)
        )

    def forward(self, pixels: Tensor) -> Tensor:
        made = [functional.pixel_unshuffle(pixels, 2).contiguous(memory_format=torch.channels_last)]
        for layer, convolve in zip(self.layers, self.convolutions, strict=True):
            given = functional.interpolate(made[-1], scale_factor=2) + made[layer.skip] if layer.skip else made[-1]
            made.append(convolve(given) if layer.size == 1 else functional.hardtanh(convolve(given), 0, CEILING))
        return functional.pixel_shuffle(made[-1], 2)

    def write(self, file: Path) -> None:
        arrays: dict[str, Any] = {"version": np.array(FORMAT_VERSION)}
        for number, convolution in enumerate(self.convolutions, 1):
            weights = np.rint(convolution.weight.detach().numpy() * _WEIGHT_ONE)
            if np.abs(weights).max() > np.iinfo(np.int16).max:
                raise OverflowError(f"A weight of layer {number} doesn't fit 16 bits.")
            arrays[f"weights{number}"] = np.ascontiguousarray(weights, np.int16)
            arrays[f"biases{number}"] = np.rint(convolution.bias.detach().numpy() * _BIAS_ONE).astype(np.int32)
        np.savez_compressed(file, **arrays)
