"""Writes an auto-encoder with no weights, for an input of any shape: `pooling_net.py OUT.onnx SIZE...`.

Its code is the input's means over blocks of 4 x 4, and it reconstructs every pixel as zero.
"""

import sys

import onnx
from onnx import TensorProto, helper


def main(path: str, shape: list[int]) -> None:
    window = [1] * (len(shape) - 4) + [4, 4]
    nodes = [
        helper.make_node("AveragePool", ["x"], ["latent"], kernel_shape=window, strides=window),
        helper.make_node("Sub", ["x", "x"], ["y"]),
    ]
    outputs = [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in ("y", "latent")]
    frames = helper.make_tensor_value_info("x", TensorProto.FLOAT, ["batch", *shape[1:]])
    graph = helper.make_graph(nodes, "pooling", [frames], outputs)
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8), path)


if __name__ == "__main__":
    main(sys.argv[1], [int(size) for size in sys.argv[2:]])
