"""Write Segment Anything 2 and DINOv2 as ONNX graphs without weights, into `assets/networks`.

python packaging/network_graphs.py

Each weight is an external initializer under its name in the official `model.safetensors`.
Whatever is computed from weights alone, onnxruntime folds into a constant when it loads them.
The graphs are written by hand, because a traced model would keep work that these leave out.
"""

from pathlib import Path

import numpy as np
from onnx import ModelProto, TensorProto, helper, numpy_helper

from segapp._networks import dino
from segapp._networks.sam.model import QUICK_SIDE, SIDE
from segapp._networks.sam.variants import VARIANTS, Backbone

FOLDER = Path(__file__).resolve().parents[1] / "assets" / "networks"
WIDTH = 256  # Of the decoder's tokens and cells
HEADS = 8
STRIP = 8192  # Tokens of the encoder's first stage that fit in the CPU's cache


class Graph:
    """Values are their names. Activations are matrices, with a row for each token or cell."""

    def __init__(self) -> None:
        self._nodes, self._inputs, self._tensors = [], [], {}

    def input(self, name: str, *shape: int | str) -> str:
        self._inputs.append(helper.make_tensor_value_info(name, TensorProto.FLOAT, shape))
        return name

    def weight(self, name: str, *shape: int) -> str:
        tensor = TensorProto(name=name, dims=shape, data_type=TensorProto.FLOAT)
        tensor.data_location = TensorProto.EXTERNAL
        tensor.external_data.add(key="location", value="absent")
        self._tensors[name] = tensor
        return name

    def op(self, kind: str, *inputs: str | float | list[int], **attributes: object) -> str:
        names = [value if isinstance(value, str) else self._constant(value) for value in inputs]
        output = f"v{len(self._nodes)}"
        self._nodes.append(helper.make_node(kind, names, [output], **attributes))
        return output

    def _constant(self, value: float | list[int]) -> str:
        array = np.array(value, np.int64 if isinstance(value, list) else np.float32)
        self._tensors[str(value)] = numpy_helper.from_array(array, str(value))
        return str(value)

    def model(self, **outputs: str) -> ModelProto:
        ends = [helper.make_node("Identity", [value], [name]) for name, value in outputs.items()]
        results = [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in outputs]
        tensors = list(self._tensors.values())
        graph = helper.make_graph(self._nodes + ends, "sam2", self._inputs, results, tensors)
        opsets = [helper.make_opsetid("", 20), helper.make_opsetid("com.microsoft", 1)]
        return helper.make_model(graph, opset_imports=opsets, ir_version=9)

    def add(self, first: str, second: str) -> str:
        return self.op("Add", first, second)

    def reshape(self, x: str, *shape: int) -> str:
        return self.op("Reshape", x, list(shape))

    def permute(self, x: str, shape: list[int], order: list[int], *result: int) -> str:
        return self.reshape(self.op("Transpose", self.reshape(x, *shape), perm=order), *result)

    def rows(self, x: str, start: int, stop: int) -> str:
        return self.op("Slice", x, [start], [stop])

    def layer(self, name: str, inputs: int, outputs: int, *kernel: int) -> tuple[str, str]:
        """The matrix and bias of a linear layer, or of a convolution over whole patches."""
        matrix = self.weight(f"{name}.weight", outputs, inputs, *kernel)
        if kernel:
            matrix = self.permute(matrix, [outputs, inputs, -1], [0, 2, 1], outputs, -1)
        return matrix, self.weight(f"{name}.bias", outputs)

    def affine(self, x: str, matrix: str, *bias: str) -> str:
        return self.op("Gemm", x, matrix, *bias, transB=1)

    def linear(self, x: str, name: str, inputs: int, outputs: int, *kernel: int) -> str:
        return self.affine(x, *self.layer(name, inputs, outputs, *kernel))

    def norm(self, x: str, name: str, width: int, epsilon: float = 1e-6) -> str:
        scale, bias = (self.weight(f"{name}.{part}", width) for part in ("weight", "bias"))
        return self.op("LayerNormalization", x, scale, bias, epsilon=epsilon)

    def mlp(self, x: str, name: str, widths: list[int], activation: str = "Relu") -> str:
        layers = ["proj_in", *(f"layers.{i}" for i in range(len(widths) - 3)), "proj_out"]
        for i, layer in enumerate(layers):
            x = self.op(activation, x) if i else x
            x = self.linear(x, f"{name}.{layer}", *widths[i : i + 2])
        return x

    def attention(self, queries: str, keys: str, values: str, heads: int) -> str:
        return self.op(
            "MultiHeadAttention", queries, keys, values, num_heads=heads, domain="com.microsoft"
        )


def encoder(backbone: Backbone, side: int) -> ModelProto:
    """From normalised pixels to features at three scales, each grouped by cells of 16×16 pixels."""
    g, widths = Graph(), backbone.embed_dim_per_stage
    # The first two stages look only within small windows. In strips they stay in the CPU's cache.
    x, count, grid = patches(g, backbone, side), (side // 4) ** 2 // STRIP, side // 16
    strips = [g.rows(x, i * STRIP, (i + 1) * STRIP) for i in range(count)]
    first = [hiera_stage(g, strip, backbone, side, 0, count) for strip in strips]
    second = [hiera_stage(g, strip, backbone, side, 1, count) for strip in first]
    third = hiera_stage(g, g.op("Concat", *second, axis=0), backbone, side, 2)
    fourth = hiera_stage(g, third, backbone, side, 3)

    def lateral(stage: int) -> tuple[str, str]:
        return g.layer(f"vision_encoder.neck.convs.{3 - stage}", widths[stage], WIDTH, 1, 1)

    def narrowed(strips: list[str], stage: int, width: int) -> str:
        """Two linear layers in a row are one."""
        inner, bias = lateral(stage)
        outer = g.layer(f"mask_decoder.conv_s{stage}", WIDTH, width, 1, 1)
        bias = g.affine(g.reshape(bias, 1, -1), *outer)
        matrix = g.op("MatMul", outer[0], inner)
        return g.op("Concat", *(g.affine(strip, matrix, bias) for strip in strips), axis=0)

    top = g.add(g.affine(fourth, *lateral(3)), g.weight("no_memory_embedding", 1, 1, WIDTH))
    cells = g.reshape(g.affine(third, *lateral(2)), grid // 2, 2, grid // 2, 2, WIDTH)
    cells = g.add(cells, g.reshape(top, grid // 2, 1, grid // 2, 1, WIDTH))
    return g.model(
        cells=g.reshape(cells, -1, WIDTH),
        halves=g.permute(narrowed(second, 1, 64), [grid, 2, grid, -1], [0, 2, 1, 3], -1, 4, 64),
        quarters=g.permute(
            narrowed(first, 0, 32), [grid, 2, 2, grid, 2, -1], [0, 3, 1, 4, 2, 5], -1, 4, 4, 32
        ),
    )


def patches(g: Graph, backbone: Backbone, side: int) -> str:
    name, width = "vision_encoder.backbone", backbone.embed_dim_per_stage[0]
    window = backbone.window_size_per_stage[0]
    kernel = g.weight(f"{name}.patch_embed.projection.weight", width, 3, 7, 7)
    bias = g.weight(f"{name}.patch_embed.projection.bias", width)
    x = g.op(
        "Conv", g.input("pixels", 1, 3, side, side), kernel, bias, strides=[4, 4], pads=[3] * 4
    )
    size = backbone.window_positional_embedding_background_size
    coarse = g.weight(f"{name}.pos_embed", 1, width, *size)
    fine = g.weight(f"{name}.pos_embed_window", 1, width, window, window)
    places = g.add(
        g.op("Resize", coarse, "", "", [1, width, side // 4, side // 4], mode="cubic"),
        g.op("Tile", fine, [1, 1, side // 4 // window, side // 4 // window]),
    )
    return g.permute(g.add(x, places), [width, -1], [1, 0], -1, width)


def hiera_stage(
    g: Graph, x: str, backbone: Backbone, pixels: int, stage: int, strips: int = 1
) -> str:
    for block in range(backbone.blocks_per_stage[stage]):
        index = sum(backbone.blocks_per_stage[:stage]) + block
        before = stage - 1 if stage and not block else stage
        side = pixels // 4 >> before
        is_global = index in backbone.global_attention_blocks
        x = hiera_block(
            g,
            x,
            f"vision_encoder.backbone.blocks.{index}",
            (side // strips, side),
            side if is_global else backbone.window_size_per_stage[before],
            backbone.num_attention_heads_per_stage[stage],
            backbone.embed_dim_per_stage[before],
            backbone.embed_dim_per_stage[stage],
        )
    return x


def hiera_block(
    g: Graph, x: str, name: str, grid: tuple, window: int, heads: int, inputs: int, width: int
) -> str:
    """Attention within windows, then an MLP. A block that widens also halves the grid.

    The keys' bias cancels in the softmax and the values' passes through it. Without them padding
    projects to zero, so it is added after the projections.
    """
    side, (down, across) = grid[1], (-(-size // window) for size in grid)
    stride = 1 if inputs == width else 2

    def pooled(x: str) -> str:
        for run in (side * width, width) if stride == 2 else ():
            x = g.op("ReduceMax", g.reshape(x, -1, 2, run), [1], keepdims=0)
        return x

    def windows(x: str, side: int, window: int) -> str:
        if padding := across * window - side:
            x = g.op("Pad", g.reshape(x, side, -1), [0, 0, padding, padding * width])
        return g.permute(x, [down, window, across, -1], [0, 2, 1, 3], down * across, -1, width)

    def joined(x: str, side: int, window: int) -> str:
        x = g.permute(x, [down, across, window, -1], [0, 2, 1, 3], down * window, -1)
        if across * window > side:
            x = g.op("Slice", x, [0, 0], [side, side * width])
        return g.reshape(x, -1, width)

    normed = g.norm(x, f"{name}.layer_norm1", inputs)
    if stride == 2:
        x = pooled(g.linear(normed, f"{name}.proj", inputs, width))
    matrices, biases = (
        [g.rows(whole, part * width, (part + 1) * width) for part in range(3)]
        for whole in g.layer(f"{name}.attn.qkv", inputs, 3 * width)
    )
    queries = pooled(g.affine(normed, matrices[0], biases[0]))
    keys, values = (windows(g.affine(normed, matrix), side, window) for matrix in matrices[1:])
    after = side // stride, window // stride
    seen = joined(g.attention(windows(queries, *after), keys, values, heads), *after)
    matrix, bias = g.layer(f"{name}.attn.proj", width, width)
    x = g.add(x, g.affine(seen, matrix, g.affine(g.reshape(biases[2], 1, -1), matrix, bias)))
    normed = g.norm(x, f"{name}.layer_norm2", width)
    return g.add(x, g.mlp(normed, f"{name}.mlp", [width, 4 * width, width], "Gelu"))


def decoder() -> ModelProto:
    """The two-way transformer, on any set of cells.

    A prompt has a dozen tokens and an image 4,096 cells, so each projection of the cells is
    folded into the tokens' side instead.
    """
    g, name = Graph(), "mask_decoder.transformer"
    outputs = [
        g.weight(f"mask_decoder.{token}.weight", count, WIDTH)
        for token, count in (("obj_score_token", 1), ("iou_token", 1), ("mask_tokens", 4))
    ]
    tokens = start = g.op("Concat", *outputs, g.input("prompt", "points", WIDTH), axis=0)
    cells = g.add(g.input("features", "n", WIDTH), mask_prompt(g))
    places = g.input("places", "n", WIDTH)

    def normed(x: str, change: str, name: str) -> str:
        return g.norm(g.add(x, change), name, WIDTH, 1e-5)

    for depth in range(2):
        layer, located = f"{name}.layers.{depth}", g.add(cells, places)
        placed = g.add(tokens, start) if depth else tokens
        among = self_attention(g, f"{layer}.self_attn", placed, tokens)
        tokens = g.norm(
            g.add(tokens, among) if depth else among, f"{layer}.layer_norm1", WIDTH, 1e-5
        )
        seen = read(g, f"{layer}.cross_attn_token_to_image", g.add(tokens, start), located, cells)
        tokens = normed(tokens, seen, f"{layer}.layer_norm2")
        change = g.mlp(tokens, f"{layer}.mlp", [WIDTH, 2048, WIDTH])
        tokens = normed(tokens, change, f"{layer}.layer_norm3")
        seen = write(g, f"{layer}.cross_attn_image_to_token", located, g.add(tokens, start), tokens)
        cells = normed(cells, seen, f"{layer}.layer_norm4")
    tokens, start = g.rows(tokens, 0, 6), g.rows(start, 0, 6)
    last = f"{name}.final_attn_token_to_image"
    seen = read(g, last, g.add(tokens, start), g.add(cells, places), cells)
    tokens = normed(tokens, seen, f"{name}.layer_norm_final_attn")

    def head(token: int, name: str, width: int) -> str:
        return g.mlp(
            g.rows(tokens, token, token + 1), f"mask_decoder.{name}", [WIDTH] * 3 + [width]
        )

    filters = [head(2 + i, f"output_hypernetworks_mlps.{i}", 32) for i in range(4)]
    return g.model(
        cells=cells,
        tokens=tokens,
        filters=g.op("Concat", *filters, axis=0),
        quality=g.op("Sigmoid", head(1, "iou_prediction_head", 4)),
    )


def mask_prompt(g: Graph) -> str:
    """`mask` has a row of 2×2 logits for each of a cell's 2×2 parts. It counts if `masked` is 1."""
    name, masked = "prompt_encoder.mask_embed", g.input("masked", 1)
    x = g.linear(g.input("mask", "parts", 4), f"{name}.conv1", 1, 4, 2, 2)
    x = g.reshape(g.op("Gelu", g.norm(x, f"{name}.layer_norm1", 4)), -1, 16)
    x = g.op("Gelu", g.norm(g.linear(x, f"{name}.conv2", 4, 16, 2, 2), f"{name}.layer_norm2", 16))
    matrix, bias = g.layer(f"{name}.conv3", 16, WIDTH, 1, 1)
    unmasked = g.weight("prompt_encoder.no_mask_embed.weight", 1, WIDTH)
    bias = g.add(unmasked, g.op("Mul", g.op("Sub", bias, unmasked), masked))
    return g.affine(g.op("Mul", x, masked), matrix, bias)


def self_attention(g: Graph, name: str, placed: str, tokens: str) -> str:
    parts = [
        g.reshape(g.linear(x, f"{name}.{part}_proj", WIDTH, WIDTH), 1, -1, WIDTH)
        for x, part in ((placed, "q"), (placed, "k"), (tokens, "v"))
    ]
    return g.linear(
        g.reshape(g.attention(*parts, HEADS), -1, WIDTH), f"{name}.o_proj", WIDTH, WIDTH
    )


def by_head(g: Graph, tokens: str, name: str) -> str:
    """(heads, tokens, 16)"""
    x = g.linear(tokens, name, WIDTH, 16 * HEADS)
    return g.permute(x, [-1, HEADS, 16], [1, 0, 2], HEADS, -1, 16)


def folded(g: Graph, heads: str, matrix: str, width: int = WIDTH) -> str:
    """(heads × tokens, width): each head's tokens through its 16 rows of a matrix."""
    return g.reshape(g.op("MatMul", heads, g.reshape(matrix, HEADS, 16, width)), -1, width)


def read(g: Graph, name: str, tokens: str, located: str, cells: str) -> str:
    """Tokens attend to cells."""
    queries = g.op("Mul", by_head(g, tokens, f"{name}.q_proj"), 16**-0.5)
    keys = g.weight(f"{name}.k_proj.weight", 16 * HEADS, WIDTH)
    shares = g.op("Softmax", g.affine(folded(g, queries, keys), located))
    seen = g.reshape(g.op("MatMul", shares, cells), HEADS, -1, WIDTH)
    matrix, bias = g.layer(f"{name}.v_proj", WIDTH, 16 * HEADS)
    seen = g.op("MatMul", seen, g.permute(matrix, [HEADS, 16, -1], [0, 2, 1], HEADS, -1, 16))
    seen = g.add(g.permute(seen, [HEADS, -1, 16], [1, 0, 2], -1, 16 * HEADS), bias)
    return g.linear(seen, f"{name}.o_proj", 16 * HEADS, WIDTH)


def write(g: Graph, name: str, located: str, placed: str, tokens: str) -> str:
    """Cells attend to tokens."""
    keys = g.op("Mul", by_head(g, placed, f"{name}.k_proj"), 16**-0.5)
    matrix, bias = g.layer(f"{name}.q_proj", WIDTH, 16 * HEADS)
    scores = g.affine(folded(g, keys, matrix), located, folded(g, keys, bias, 1))
    count = g.op("Shape", located, end=1)
    scores = g.op("Reshape", scores, g.op("Concat", [HEADS, -1], count, axis=0))
    # Softmax would transpose the scores twice to work along their middle axis.
    shares = g.op("Exp", g.op("Sub", scores, g.op("ReduceMax", scores, [1])))
    shares = g.op("Flatten", g.op("Div", shares, g.op("ReduceSum", shares, [1])), axis=2)
    matrix, bias = g.layer(f"{name}.o_proj", 16 * HEADS, WIDTH)
    values = folded(g, by_head(g, tokens, f"{name}.v_proj"), g.op("Transpose", matrix, perm=[1, 0]))
    return g.op("Gemm", shares, values, bias, transA=1)


def upscaler(parts: int) -> ModelProto:
    """The four masks' logits at each cell's 4×4 pixels or, with one part, near its centre."""
    g = Graph()

    def spread(x: str, name: str, inputs: int, width: int, finer: str, only: int) -> str:
        """A transposed convolution: a row for each of the 2×2 parts, or only for one."""
        matrix = g.weight(f"mask_decoder.{name}.weight", inputs, width, 2, 2)
        matrix = g.permute(matrix, [inputs, width, 4], [2, 1, 0], -1, inputs)
        if parts == 1:
            matrix = g.rows(matrix, only * width, (only + 1) * width)
        bias = g.op("Tile", g.weight(f"mask_decoder.{name}.bias", width), [parts])
        return g.add(g.reshape(g.affine(x, matrix, bias), -1, width), g.input(finer, finer, width))

    x = spread(g.input("cells", "n", WIDTH), "upscale_conv1", WIDTH, 64, "halves", 3)
    x = g.op("Gelu", g.norm(x, "mask_decoder.upscale_layer_norm", 64))
    x = g.op("Gelu", spread(x, "upscale_conv2", 64, 32, "quarters", 0))
    return g.model(logits=g.affine(g.input("filters", "masks", 32), x))


def pointer() -> ModelProto:
    """From the decoder's tokens: whether the object is in sight, and each mask's summary of it."""
    g = Graph()
    tokens = g.input("tokens", 6, WIDTH)
    score = g.mlp(g.rows(tokens, 0, 1), "mask_decoder.pred_obj_score_head", [WIDTH] * 3 + [1])
    pointers = g.mlp(g.rows(tokens, 2, 6), "object_pointer_proj", [WIDTH] * 4)
    return g.model(score=score, pointers=pointers)


def memory_encoder() -> ModelProto:
    """What to remember of a rectangle of cells and the mask over it, at 16×16 pixels a cell."""
    g, name = Graph(), "memory_encoder"

    def conv(x: str, name: str, *shape: int, **options: object) -> str:
        kernel, bias = g.weight(f"{name}.weight", *shape), g.weight(f"{name}.bias", shape[0])
        x = g.op("Transpose", x, perm=[0, 3, 1, 2])
        x = g.op("Conv", x, kernel, bias, pads=[shape[2] // 2] * 4, **options)
        return g.op("Transpose", x, perm=[0, 2, 3, 1])

    x, features = g.input("mask", 1, "H", "W", 1), g.input("features", 1, "h", "w", WIDTH)
    for depth in range(4):
        layer, width = f"{name}.mask_downsampler.layers.{depth}", 4 ** (depth + 1)
        x = conv(x, f"{layer}.conv", width, width // 4, 3, 3, strides=[2, 2])
        x = g.op("Gelu", g.norm(x, f"{layer}.layer_norm", width))
    x = g.add(
        g.linear(
            g.reshape(x, -1, WIDTH), f"{name}.mask_downsampler.final_conv", WIDTH, WIDTH, 1, 1
        ),
        g.linear(g.reshape(features, -1, WIDTH), f"{name}.feature_projection", WIDTH, WIDTH, 1, 1),
    )
    for depth in range(2):
        layer = f"{name}.memory_fuser.layers.{depth}"
        y = g.op("Reshape", x, g.op("Shape", features))
        y = g.reshape(conv(y, f"{layer}.depthwise_conv", WIDTH, 1, 7, 7, group=WIDTH), -1, WIDTH)
        y = g.linear(
            g.norm(y, f"{layer}.layer_norm", WIDTH), f"{layer}.pointwise_conv1", WIDTH, 1024
        )
        y = g.linear(g.op("Gelu", y), f"{layer}.pointwise_conv2", 1024, WIDTH)
        x = g.add(x, g.op("Mul", y, g.weight(f"{layer}.scale", WIDTH)))
    return g.model(memory=g.linear(x, f"{name}.projection", WIDTH, 64, 1, 1))


def memory_attention() -> ModelProto:
    """Any set of cells attends to itself and to any set of memories, with rotary positions."""
    g = Graph()
    x, memory = g.input("features", "n", WIDTH), g.input("memory", "m", 64)
    located = g.add(memory, g.input("places", "m", 64))
    own, theirs = (
        (g.op("Cos", angles), g.op("Sin", angles))
        for angles in (g.input("angles", "n", 128), g.input("memory_angles", "m", 128))
    )

    def turned(x: str, name: str, inputs: int, cos: str, sin: str) -> str:
        """The even features come first and then the odd, which changes no product."""
        layer = g.layer(name, inputs, WIDTH)
        even, odd = (
            g.affine(x, *(g.op("Slice", part, [first], [WIDTH], [0], [2]) for part in layer))
            for first in (0, 1)
        )
        real = g.op("Sub", g.op("Mul", even, cos), g.op("Mul", odd, sin))
        return g.op("Concat", real, g.add(g.op("Mul", odd, cos), g.op("Mul", even, sin)), axis=1)

    def attend(x: str, name: str, keys: str, values: str, width: int, turn: tuple) -> str:
        queries = turned(x, f"{name}.q_proj", WIDTH, *own)
        keys = turned(keys, f"{name}.k_proj", width, *turn)
        shares = g.op("Softmax", g.op("Gemm", queries, keys, transB=1, alpha=WIDTH**-0.5))
        seen = g.linear(g.op("MatMul", shares, values), f"{name}.v_proj", width, WIDTH)
        return g.linear(seen, f"{name}.o_proj", WIDTH, WIDTH)

    for depth in range(4):
        layer = f"memory_attention.layers.{depth}"
        y = g.norm(x, f"{layer}.layer_norm1", WIDTH, 1e-5)
        x = g.add(x, attend(y, f"{layer}.self_attn", y, y, WIDTH, own))
        y = g.norm(x, f"{layer}.layer_norm2", WIDTH, 1e-5)
        x = g.add(x, attend(y, f"{layer}.cross_attn_image", located, memory, 64, theirs))
        y = g.linear(
            g.norm(x, f"{layer}.layer_norm3", WIDTH, 1e-5), f"{layer}.linear1", WIDTH, 2048
        )
        x = g.add(x, g.linear(g.op("Relu", y), f"{layer}.linear2", 2048, WIDTH))
    return g.model(cells=g.norm(x, "memory_attention.layer_norm", WIDTH, 1e-5))


def dinov2() -> ModelProto:
    """From normalised pixels to each patch's features in some layers, after the final norm."""
    g, width, name = Graph(), dino.WIDTH, "embeddings.patch_embeddings.projection"
    kernel = g.weight(f"{name}.weight", width, 3, dino.PATCH, dino.PATCH)
    x = g.input("pixels", 1, 3, "H", "W")
    x = g.op("Conv", x, kernel, g.weight(f"{name}.bias", width), strides=[dino.PATCH] * 2)
    places = g.reshape(g.weight("embeddings.position_embeddings", 1, 1 + 37**2, width), -1, width)
    learnt = g.permute(g.rows(places, 1, 1 + 37**2), [-1, width], [1, 0], 1, width, 37, 37)
    x = g.add(x, g.op("Resize", learnt, "", "", g.op("Shape", x), mode="cubic"))
    first = g.reshape(g.weight("embeddings.cls_token", 1, 1, width), 1, width)
    x = g.permute(x, [width, -1], [1, 0], -1, width)
    x, kept = g.op("Concat", g.add(first, g.rows(places, 0, 1)), x, axis=0), []

    def scaled(x: str, name: str, inputs: int, scale: str) -> str:
        """A linear layer with the layer scale folded into it."""
        matrix, bias = g.layer(name, inputs, width)
        scale = g.weight(f"{scale}.lambda1", width)
        return g.affine(x, g.op("Mul", matrix, g.reshape(scale, -1, 1)), g.op("Mul", bias, scale))

    for depth in range(max(dino.LAYERS)):
        layer = f"encoder.layer.{depth}"
        y = g.norm(x, f"{layer}.norm1", width)
        parts = [
            g.reshape(
                g.linear(y, f"{layer}.attention.attention.{part}", width, width), 1, -1, width
            )
            for part in ("query", "key", "value")
        ]
        y = g.reshape(g.attention(*parts, 6), -1, width)
        x = g.add(x, scaled(y, f"{layer}.attention.output.dense", width, f"{layer}.layer_scale1"))
        y = g.linear(g.norm(x, f"{layer}.norm2", width), f"{layer}.mlp.fc1", width, 4 * width)
        x = g.add(
            x, scaled(g.op("Gelu", y), f"{layer}.mlp.fc2", 4 * width, f"{layer}.layer_scale2")
        )
        if depth + 1 in dino.LAYERS:
            kept.append(g.norm(g.rows(x, 1, 2**31), "layernorm", width))
    return g.model(features=g.op("Concat", *kept, axis=1))


def graphs() -> dict[str, ModelProto]:
    encoders = {
        f"encoder-{name}-{side}": encoder(backbone, side)
        for name, backbone in VARIANTS.items()
        for side in (QUICK_SIDE, SIDE)
    }
    return {
        **encoders,
        "decoder": decoder(),
        "sketch": upscaler(1),
        "upscaler": upscaler(4),
        "pointer": pointer(),
        "memory-encoder": memory_encoder(),
        "memory-attention": memory_attention(),
        "dino": dinov2(),
    }


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name, graph in graphs().items():
        (FOLDER / f"{name}.onnx").write_bytes(graph.SerializeToString())
