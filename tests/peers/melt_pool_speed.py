"""Frames a second of the dissertation's single-frame method in Python, in one thread's processor time.

Usage: melt_pool_speed.py FRAMES.raw SIDE_PX OUR_NET.onnx SECONDS

It times the dissertation's pipeline (sharpen twice, crop to 60 px, scale, auto-encoder, T2 and S2)
with its net, and the same pipeline with ours. Its net has random weights, and the T2 chart a random
covariance: that changes no timing.
"""

import json
import os
import sys
import time
from pathlib import Path

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import cv2
import numpy as np
import onnxruntime
from numpy.typing import NDArray
from onnx import TensorProto, helper, numpy_helper

CROP_PX = 60
SHARPEN = np.array([[0, -1, 0], [-1, 5, -1], [0, -1, 0]], np.float32)
RANDOM = np.random.default_rng(1)


def papers_net() -> bytes:
    """Table 5.2, with the last convolution to one channel that the table leaves out."""
    nodes: list[object] = []
    weights: list[object] = []
    last, channels = "frame", 1

    def add(operator: str, inputs: list[NDArray[np.float32] | None], name: str = "", **keys: object) -> None:
        nonlocal last
        name = name or f"n{len(nodes)}"
        names = ["" if array is None else f"{name}_{at}" for at, array in enumerate(inputs)]
        weights.extend(
            numpy_helper.from_array(a, n) for a, n in zip(inputs, names, strict=True) if a is not None
        )
        nodes.append(helper.make_node(operator, [last, *names], [name], **keys))
        last = name

    def convolve(filters: int, activation: str = "Relu", name: str = "") -> None:
        nonlocal channels
        kernel = RANDOM.normal(0, (2 / (9 * channels)) ** 0.5, (filters, channels, 3, 3)).astype(np.float32)
        add("Conv", [kernel, np.zeros(filters, np.float32)], pads=[1, 1, 1, 1])
        add(activation, [], name)
        channels = filters

    for filters, pool in [(16, 2), (8, 2), (8, 3)]:
        convolve(filters)
        add("MaxPool", [], "code" if pool == 3 else "", kernel_shape=[pool, pool], strides=[pool, pool])
    for filters, scale in [(8, 2), (8, 2), (16, 3)]:
        convolve(filters)
        add("Resize", [None, np.array([1, 1, scale, scale], np.float32)], mode="nearest")
    convolve(1, "Sigmoid", "reconstruction")

    picture = [1, 1, CROP_PX, CROP_PX]
    shapes = [("frame", picture), ("code", [1, 8, 5, 5]), ("reconstruction", picture)]
    ends = [helper.make_tensor_value_info(name, TensorProto.FLOAT, shape) for name, shape in shapes]
    graph = helper.make_graph(nodes, "auto-encoder", ends[:1], ends[1:], weights)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    return bytes(model.SerializeToString())


def frames_per_s(net: bytes, frames: NDArray[np.uint8], seconds: float) -> float:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    session = onnxruntime.InferenceSession(net, options, providers=["CPUExecutionProvider"])
    given = session.get_inputs()[0]
    shape = [size if isinstance(size, int) else 1 for size in given.shape]
    side_px, edge_px = shape[-1], (frames.shape[1] - CROP_PX) // 2
    outputs = ["code", "reconstruction"]
    length = session.run(outputs, {given.name: np.zeros(shape, np.float32)})[0].size
    mean, precision = RANDOM.random(length), RANDOM.random((length, length))

    scored, flagged, began = 0, 0, time.thread_time()
    while (took_s := time.thread_time() - began) < seconds:
        sharp = cv2.filter2D(cv2.filter2D(frames[scored % len(frames)], -1, SHARPEN), -1, SHARPEN)
        crop = sharp[edge_px : edge_px + CROP_PX, edge_px : edge_px + CROP_PX]
        if side_px != CROP_PX:
            crop = cv2.resize(crop, (side_px, side_px), interpolation=cv2.INTER_LINEAR)
        picture = (crop.astype(np.float32) / 255).reshape(shape)
        code, reconstruction = session.run(outputs, {given.name: picture})
        offset = code.ravel() - mean
        t2, s2 = offset @ precision @ offset, np.var(picture - reconstruction, ddof=1)
        flagged += bool(t2 > length or s2 > 0.01)
        scored += 1
    return scored / took_s


def main() -> None:
    raw, side, ours, seconds = sys.argv[1:]
    onnxruntime.disable_telemetry_events()
    cv2.setNumThreads(1)
    frames = np.fromfile(raw, np.uint8).reshape(-1, int(side), int(side))
    nets = {"papers_net": papers_net(), "our_net": Path(ours).read_bytes()}
    print(json.dumps({name: frames_per_s(net, frames, float(seconds)) for name, net in nets.items()}))


if __name__ == "__main__":
    main()
