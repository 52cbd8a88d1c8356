"""Gets frames from `layerloop prepare`, so that training and use share one preprocessing."""

import json
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

WINDOW = 10
# The end of each recording is held out. Frames picked at random would each have a near copy in training.
HELD_OUT_SHARE = 0.1
LEAST_FRAMES = 10 * WINDOW


class InputError(Exception):
    """Something that the user can put right."""


@dataclass(frozen=True)
class Frames:
    pixels: Tensor
    """Every recording in turn, as [N, 1, 32, 32]."""
    training: Tensor
    """Where windows begin that lie within the training part of one recording."""
    held_out: Tensor
    preparation: object

    def windows(self, starts: Tensor) -> Tensor:
        """As [WINDOW, len(starts), 1, 32, 32]."""
        return self.pixels[torch.arange(WINDOW)[:, None] + starts]


def _prepare(program: str, source: Path, options: list[str]) -> tuple[Tensor, object]:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "frames.npy"
        command = [program, "prepare", str(source), "--out", str(out), "--json", *options]
        try:
            done = subprocess.run(command, capture_output=True, text=True, check=False)
        except OSError as error:
            raise InputError(f"cannot run {program}: {error.strerror}. Name it with --layerloop") from error
        if done.returncode != 0:
            raise InputError(f"cannot prepare {source}: {(done.stderr or done.stdout).strip()}")
        return torch.from_numpy(np.load(out)), json.loads(done.stdout)["preparation"]


def load(program: str, sources: list[Path], options: list[str]) -> Frames:
    recordings: list[Tensor] = []
    training: list[int] = []
    held_out: list[int] = []
    preparation: object = None
    start = 0
    for source in sources:
        pixels, used = _prepare(program, source, options)
        if len(pixels) < LEAST_FRAMES:
            raise InputError(f"{source} has {len(pixels)} frames with a pool. Give at least {LEAST_FRAMES}")
        if recordings and used != preparation:
            raise InputError(f"{source} was not prepared like {sources[0]}. Train a net for each")
        preparation = used
        end = start + len(pixels)
        split = end - int(HELD_OUT_SHARE * len(pixels))
        training.extend(range(start, split - WINDOW + 1))
        held_out.extend(range(split, end - WINDOW + 1, WINDOW))
        recordings.append(pixels)
        start = end
    return Frames(torch.cat(recordings)[:, None], torch.tensor(training), torch.tensor(held_out), preparation)
