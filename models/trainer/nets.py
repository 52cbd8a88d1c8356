"""The auto-encoders. `forward` is the exported contract; training reads logits from `step`."""

import torch
from torch import Tensor, nn

SIDE = 32
CODE = 12
CHANNELS = 16
MEMORY_CHANNELS = 12
GRID = SIDE // 8
HIDDEN = 48
# Most pixels are dark, so the decoders begin there.
DARK_LOGIT = -3.0


def _encoder() -> nn.Sequential:
    return nn.Sequential(
        nn.Conv2d(1, 8, 4, stride=2, padding=1),
        nn.LeakyReLU(0.1),
        nn.Conv2d(8, CHANNELS, 3, stride=2, padding=1),
        nn.LeakyReLU(0.1),
        nn.Conv2d(CHANNELS, CHANNELS, 3, stride=2, padding=1),
        nn.LeakyReLU(0.1),
    )


def _decoder() -> nn.Sequential:
    """Dense, because transposed convolutions are slow in ONNX Runtime."""
    pixels = nn.Linear(HIDDEN, SIDE * SIDE)
    nn.init.constant_(pixels.bias, DARK_LOGIT)
    return nn.Sequential(nn.Linear(CODE, HIDDEN), nn.LeakyReLU(0.1), pixels)


class FrameNet(nn.Module):
    """One frame in, its code and reconstruction out."""

    def __init__(self, encoder: nn.Module, decoder: nn.Module) -> None:
        super().__init__()
        self.encoder = encoder
        self.decoder = decoder

    def step(self, frame: Tensor) -> tuple[Tensor, Tensor]:
        code = self.encoder(frame)
        return code, self.decoder(code).reshape(-1, 1, SIDE, SIDE)

    def forward(self, frame: Tensor) -> tuple[Tensor, Tensor]:
        code, logits = self.step(frame)
        return code, torch.sigmoid(logits)


def small_net() -> FrameNet:
    encoder = nn.Sequential(_encoder(), nn.Flatten(), nn.Linear(CHANNELS * GRID * GRID, CODE))
    return FrameNet(encoder, _decoder())


def paper_net() -> FrameNet:
    """Fathizadan's Table 5.2, with the one-channel convolution that it leaves out.

    Those layers take 60 px, so the frame is enlarged on the way in and reduced on the way out.
    """

    def convolve(before: int, after: int) -> nn.Sequential:
        return nn.Sequential(nn.Conv2d(before, after, 3, padding=1), nn.ReLU())

    pixels = nn.Conv2d(16, 1, 3, padding=1)
    if pixels.bias is not None:
        nn.init.constant_(pixels.bias, DARK_LOGIT)
    encoder = nn.Sequential(
        nn.Upsample(size=60, mode="bilinear"),
        *(convolve(1, 16), nn.MaxPool2d(2)),
        *(convolve(16, 8), nn.MaxPool2d(2)),
        *(convolve(8, 8), nn.MaxPool2d(3)),
        nn.Flatten(),
    )
    decoder = nn.Sequential(
        nn.Unflatten(1, (8, 5, 5)),
        *(convolve(8, 8), nn.Upsample(scale_factor=2)),
        *(convolve(8, 8), nn.Upsample(scale_factor=2)),
        *(convolve(8, 16), nn.Upsample(scale_factor=3)),
        pixels,
        nn.Upsample(size=SIDE, mode="bilinear"),
    )
    return FrameNet(encoder, decoder)


class WindowNet(nn.Module):
    """A ConvLSTM between encoder and code. Its state stands for earlier frames, so each is encoded once."""

    def __init__(self) -> None:
        super().__init__()
        self.encoder = _encoder()
        self.gates = nn.Conv2d(CHANNELS + MEMORY_CHANNELS, 4 * MEMORY_CHANNELS, 3, padding=1)
        self.code = nn.Linear(MEMORY_CHANNELS * GRID * GRID, CODE)
        self.decoder = _decoder()

    @staticmethod
    def rest(batch: int) -> Tensor:
        """The state before any frame: the hidden channels, then the cell's."""
        return torch.zeros(batch, 2 * MEMORY_CHANNELS, GRID, GRID)

    def step(self, frame: Tensor, state: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        hidden, cell = torch.split(state, MEMORY_CHANNELS, dim=1)
        gates = self.gates(torch.cat([self.encoder(frame), hidden], dim=1))
        shares, news = torch.split(gates, [3 * MEMORY_CHANNELS, MEMORY_CHANNELS], dim=1)
        admit, keep, show = torch.split(torch.sigmoid(shares), MEMORY_CHANNELS, dim=1)
        cell = keep * cell + admit * torch.tanh(news)
        hidden = show * torch.tanh(cell)
        code = self.code(hidden.flatten(1))
        return code, self.decoder(code).reshape(-1, 1, SIDE, SIDE), torch.cat([hidden, cell], dim=1)

    def forward(self, frame: Tensor, state: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        code, logits, state = self.step(frame, state)
        return code, torch.sigmoid(logits), state
