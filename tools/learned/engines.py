"""Our convolution kernel beside ONNX Runtime and cv2.dnn, with the same weights. Needs onnx and onnxruntime.

    python -m tools.learned.engines

Ours is timed from gray pixels to black and white. The others get their inputs ready made, and stop at the evidence.
"""

import cv2
import numpy as np
import onnxruntime
from onnx import TensorProto, helper, numpy_helper

import stream
from stream.image.pixels import Floats, Gray
from stream.page.methods.learned import ACTIVATION_BITS, CEILING, INPUT_CHANNELS, LAYERS, WEIGHT_BITS, WEIGHTS
from stream.page.quality.metrics import f_measure
from tools.benchmark.kernels import Job, in_turns
from tools.learned.tiles import inputs
from tools.samples import frames

_WIDTH = 1920  # the network halves the size four times
_HEIGHT = 1088  # the network halves the size four times
_OPSET = 13
_FILE_VERSION = 8


def as_onnx() -> bytes:
    """The small network in 32-bit floats, from the inputs of each 2×2 block to its evidence."""
    constants = {"zero": np.array(0), "ceiling": np.array(CEILING), "twice": np.array([1, 1, 2, 2])}
    nodes = []
    layers = LAYERS["small"]
    with np.load(WEIGHTS["small"]) as stored:
        for n, layer in enumerate(layers, 1):
            constants[f"weights{n}"] = stored[f"weights{n}"] / 2**WEIGHT_BITS
            constants[f"biases{n}"] = stored[f"biases{n}"] / 2 ** (WEIGHT_BITS + ACTIVATION_BITS)
            given = f"layer{n - 1}"
            if layer.skip:
                nodes.append(helper.make_node("Resize", [given, "", "twice"], [f"doubled{n}"], mode="nearest"))
                given = f"joined{n}"
                nodes.append(helper.make_node("Add", [f"doubled{n}", f"layer{layer.skip}"], [given]))
            shape = {"kernel_shape": [layer.size] * 2, "strides": [2 if layer.size == 2 else 1] * 2}
            arguments = [given, f"weights{n}", f"biases{n}"]
            nodes.append(helper.make_node("Conv", arguments, [f"sums{n}"], pads=[layer.size // 3] * 4, **shape))
            if n < len(layers):
                nodes.append(helper.make_node("Clip", [f"sums{n}", "zero", "ceiling"], [f"layer{n}"]))
    first, last = (
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, [1, channels, _HEIGHT // 2, _WIDTH // 2])]
        for name, channels in (("layer0", INPUT_CHANNELS), (f"sums{len(layers)}", layers[-1].channels))
    )
    tensors = [numpy_helper.from_array(array.astype(np.float32), name) for name, array in constants.items()]
    graph = helper.make_graph(nodes, "learned", first, last, tensors)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", _OPSET)], ir_version=_FILE_VERSION)
    return bytes(model.SerializeToString())


def _in_blocks(planes: Floats) -> Floats:
    """Each plane as four of half the size, one for each pixel of a 2×2 block."""
    return np.array([[plane[y::2, x::2] for plane in planes for y in (0, 1) for x in (0, 1)]], np.float32)


def main() -> None:
    images = frames(_WIDTH, _HEIGHT)
    model = as_onnx()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(model, options)
    net = cv2.dnn.readNetFromONNX(np.frombuffer(model, np.uint8))
    ready = {id(gray): _in_blocks(inputs(gray)) for gray in images}

    def by_opencv(gray: Gray) -> Floats:
        net.setInput(ready[id(gray)])
        return net.forward()

    peers: dict[str, Job] = {
        "ONNX Runtime": lambda gray: session.run(None, {"layer0": ready[id(gray)]})[0],
        "cv2.dnn": by_opencv,
    }
    ms = in_turns({"ours": lambda gray: stream.binarize(gray, "learned"), **peers}, images, rounds=3)
    ours = _in_blocks(stream.binarize(images[0], "learned")[None]) == 0
    print(f"ours: {ms['ours']:.1f} ms")
    for name, peer in peers.items():
        agreement = f_measure(peer(images[0]) > 0, ours)
        ratio = ms[name] / ms["ours"]
        print(f"{name}: {ms[name]:.1f} ms, {ratio:.1f} times as long; the same ink at F {agreement:.1f}")


if __name__ == "__main__":
    main()
