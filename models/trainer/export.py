"""Writes a net as ONNX, and beside it what PyTorch makes of a few known frames."""

import io
import json
import warnings
from pathlib import Path

import numpy as np
import onnx
import torch
from torch import Tensor

from nets import SIDE, FrameNet, WindowNet

OPSET = 17
IR_VERSION = 8
REFERENCE_SEED = 7
REFERENCE_FRAMES = 3


def _reference_frame(number: int) -> Tensor:
    """A clipped pool that grows with `number`, over a ripple. The Rust test has the same formula."""
    y, x = np.mgrid[:SIDE, :SIDE]
    pool = 2 * np.exp(-((x - 16) ** 2 + 2 * (y - 15) ** 2) / (14 + 4 * number))
    ripple = (REFERENCE_SEED * (x * x + 3 * y + number)) % 31 / 1000
    return torch.tensor(np.minimum(pool + ripple, 1), dtype=torch.float32).reshape(1, 1, SIDE, SIDE)


def _reference(net: FrameNet | WindowNet) -> str:
    state = WindowNet.rest(1)
    scores = []
    for number in range(REFERENCE_FRAMES):
        frame = _reference_frame(number)
        with torch.no_grad():
            if isinstance(net, WindowNet):
                code, reconstruction, state = net.forward(frame, state)
            else:
                code, reconstruction = net.forward(frame)
        residual = float(((frame - reconstruction) ** 2).mean())
        scores.append({"code": [round(x, 6) for x in code[0].tolist()], "mean_squared_residual": residual})
    return json.dumps({"version": 1, "seed": REFERENCE_SEED, "frames": scores}) + "\n"


def export(net: FrameNet | WindowNet, preparation: object, path: Path) -> None:
    net.eval()
    inputs = {"frame": _reference_frame(0)}
    outputs = ["code", "reconstruction"]
    if isinstance(net, WindowNet):
        inputs["state"] = WindowNet.rest(1)
        outputs.append("next_state")
    traced = io.BytesIO()
    with warnings.catch_warnings():
        # The tracing exporter is deprecated, but its successor starts at opset 18.
        warnings.simplefilter("ignore", DeprecationWarning)
        torch.onnx.export(
            net,
            tuple(inputs.values()),
            traced,
            input_names=list(inputs),
            output_names=outputs,
            opset_version=OPSET,
            dynamo=False,
        )
    model = onnx.load_from_string(traced.getvalue())
    model.ir_version = IR_VERSION
    onnx.helper.set_model_props(model, {"layerloop.preparation": json.dumps(preparation)})
    onnx.checker.check_model(model, full_check=True)
    onnx.save(model, path)
    path.with_suffix(".reference.json").write_text(_reference(net))
