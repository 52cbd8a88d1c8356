"""Trains a melt-pool auto-encoder on recordings of a healthy process, and writes it as ONNX."""

import argparse
import sys
from pathlib import Path

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from export import export
from frames import WINDOW, Frames, InputError, load
from nets import FrameNet, WindowNet, paper_net, small_net

BATCH_FRAMES = 64
BATCH_WINDOWS = 16
PEAK_LEARNING_RATE = 0.006
# The other windows begin with the state that the last batch left, since a build never resets it.
FRESH_SHARE = 0.25
LEAST_STEPS = 20


def _through(net: WindowNet, windows: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
    logits = []
    for frame in windows:
        _, frame_logits, state = net.step(frame, state)
        logits.append(frame_logits)
    return torch.stack(logits), state


def train(net: FrameNet | WindowNet, frames: Frames, steps: int) -> None:
    optimiser = torch.optim.Adam(net.parameters(), fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, PEAK_LEARNING_RATE, steps, pct_start=0.1)
    state = WindowNet.rest(BATCH_WINDOWS)
    for step in range(1, steps + 1):
        starts = frames.training[torch.randint(len(frames.training), (BATCH_FRAMES,))]
        if isinstance(net, WindowNet):
            batch = frames.windows(starts[:BATCH_WINDOWS])
            carried = torch.rand(BATCH_WINDOWS, 1, 1, 1) > FRESH_SHARE
            logits, state = _through(net, batch, state.detach() * carried)
        else:
            batch = frames.pixels[starts + torch.randint(WINDOW, starts.shape)]
            _, logits = net.step(batch)
        loss = binary_cross_entropy_with_logits(logits, batch)
        optimiser.zero_grad()
        torch.autograd.backward(loss)
        torch.nn.utils.clip_grad_norm_(net.parameters(), 0.1)
        optimiser.step()
        schedule.step()
        if step % (steps // 10) == 0:
            print(f"step {step} of {steps}: cross-entropy {loss.item():.4f}", file=sys.stderr)


def held_out_residual(net: FrameNet | WindowNet, frames: Frames) -> float:
    """The mean squared residual of a pixel."""
    total = 0.0
    with torch.no_grad():
        for starts in torch.split(frames.held_out, BATCH_WINDOWS):
            batch = frames.windows(starts)
            if isinstance(net, WindowNet):
                logits, _ = _through(net, batch, WindowNet.rest(len(starts)))
            else:
                logits = net.step(batch.flatten(0, 1))[1].reshape(batch.shape)
            total += float(((torch.sigmoid(logits) - batch) ** 2).mean()) * len(starts)
    return total / len(frames.held_out)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("frames", type=Path, nargs="+", help="folders of pictures, videos or raw files")
    parser.add_argument("--out", type=Path, required=True, help="the ONNX file to write")
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--window", action="store_true", help="the ConvLSTM net, for consecutive frames")
    kind.add_argument("--paper", action="store_true", help="the paper's larger single-frame net")
    parser.add_argument("--steps", type=int, default=3000, help="batches to train on (default: 3000)")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--layerloop", default="layerloop", help="the program that prepares the frames")
    for name in ("width", "height"):
        parser.add_argument(f"--{name}", type=int, help="of the frames in raw files")
    parser.add_argument("--format", choices=["y16", "grey"], help="of raw files: 16 bits (default) or 8")
    arguments = parser.parse_args()
    if arguments.steps < LEAST_STEPS:
        parser.error(f"--steps must be at least {LEAST_STEPS}")
    if not arguments.out.parent.is_dir() or arguments.out.is_dir():
        parser.error("--out must name a file in a folder that exists")
    return arguments


def main() -> None:
    arguments = _arguments()
    raw = {"width": arguments.width, "height": arguments.height, "format": arguments.format}
    options = [f"--{name}={value}" for name, value in raw.items() if value is not None]
    # One thread keeps the order of sums, and so the result, the same from run to run.
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(arguments.seed)
    try:
        frames = load(arguments.layerloop, arguments.frames, options)
        net = WindowNet() if arguments.window else paper_net() if arguments.paper else small_net()
        train(net, frames, arguments.steps)
        export(net, frames.preparation, arguments.out)
    except (InputError, OSError) as error:
        sys.exit(f"error: {error}")
    residual = held_out_residual(net, frames)
    print(f"{arguments.out}: {len(frames.pixels)} frames, held-out mean squared residual {residual:.2e}")


if __name__ == "__main__":
    main()
