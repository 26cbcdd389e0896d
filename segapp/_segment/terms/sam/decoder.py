"""SAM 2's mask decoder, rearranged for many prompts on one image.

A prompt has a dozen tokens and an image 4,096, so each projection of the image's side is folded
into the prompt's side instead, and all that no prompt changes is computed once. The answer is
that of the model's own decoder, several times sooner.
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

GRID = 64
_OUTPUTS = slice(1, 6)  # The tokens of the expected IoU and of the four masks


@dataclass(frozen=True, eq=False)
class Embedding:
    """An encoded image, with a row for each of the GRID² cells."""

    cells: Tensor  # (n, 256)
    halves: Tensor  # (n, 4, 64) finer features, for a cell's 2×2 parts
    quarters: Tensor  # (n, 4, 4, 32) and for each part's 2×2 parts
    # (heads, 16, n) each: the cells as the first layer projects them, before any prompt has a say
    keys: Tensor
    values: Tensor
    queries: Tensor

    @property
    def bytes(self) -> int:
        return sum(part.nbytes for part in vars(self).values())


@dataclass(frozen=True, eq=False)
class Answer:
    """The four masks of one prompt, not yet drawn."""

    cells: Tensor
    filters: Tensor  # (4, 32)
    quality: Tensor  # (4,) the IoU that the model expects of each


class Decoder:
    """The prompt's side runs in single precision, the image's side in `precision`."""

    def __init__(self, network: nn.Module, precision: torch.dtype) -> None:
        self._parts = parts = network.mask_decoder
        self._precision = precision
        self._no_mask = network.prompt_encoder.no_mask_embed.weight
        self._places = network.get_image_wide_positional_embeddings()[0].flatten(1).T
        self._places = self._places.to(precision).contiguous()
        self._spread = [
            conv.weight.permute(0, 2, 3, 1).flatten(1).to(precision)
            for conv in (parts.upscale_conv1, parts.upscale_conv2)
        ]

    def embedding(self, levels: list[Tensor]) -> Embedding:
        """From the encoder's three feature maps, the finest first."""
        fine, middle, coarse = (level[0].float() for level in levels)
        fine = fine.reshape(-1, GRID, 2, 2, GRID, 2, 2).permute(1, 4, 2, 5, 3, 6, 0)
        middle = middle.reshape(-1, GRID, 2, GRID, 2).permute(1, 3, 2, 4, 0)
        cells, first = coarse.flatten(1).T + self._no_mask, self._parts.transformer.layers[0]
        reading, writing = first.cross_attn_token_to_image, first.cross_attn_image_to_token
        located = cells + self._places
        planes = (
            cells,
            middle.reshape(GRID**2, 4, -1) + self._parts.upscale_conv1.bias,
            fine.reshape(GRID**2, 4, 4, -1) + self._parts.upscale_conv2.bias,
            _heads(reading, reading.k_proj(located)).mT * reading.scaling,
            _heads(reading, reading.v_proj(cells)).mT,
            _heads(writing, writing.q_proj(located)).mT * writing.scaling,
        )
        return Embedding(*(plane.to(self._precision).contiguous() for plane in planes))

    def answer(self, image: Embedding, prompt: Tensor) -> Answer:
        parts = self._parts
        outputs = parts.obj_score_token.weight, parts.iou_token.weight, parts.mask_tokens.weight
        tokens = start = torch.cat([*outputs, prompt])
        cells = image.cells
        for depth, layer in enumerate(parts.transformer.layers):
            reading, writing = layer.cross_attn_token_to_image, layer.cross_attn_image_to_token
            placed = (tokens + start if depth else tokens)[None, None]
            among = layer.self_attn(placed, placed, tokens[None, None])[0][0, 0]
            tokens = layer.layer_norm1(tokens + among if depth else among)
            if depth:
                located = cells + self._places
                read = self._read(reading, tokens + start, located, cells)
            else:
                read = self._first_read(reading, tokens + start, image)
            tokens = layer.layer_norm2(tokens + read)
            tokens = layer.layer_norm3(tokens + layer.mlp(tokens))
            offered = _heads(writing, writing.k_proj(tokens + start))
            if depth:
                scores = _scores(writing.q_proj, offered * writing.scaling, located)
            else:
                scores = offered.to(self._precision) @ image.queries
            cells = self._normed(layer.layer_norm4, self._written(writing, scores, tokens, cells))
        last = parts.transformer.final_attn_token_to_image
        tokens, start = tokens[_OUTPUTS], start[_OUTPUTS]
        read = self._read(last, tokens + start, cells + self._places, cells)
        tokens = parts.transformer.layer_norm_final_attn(tokens + read)
        filters = [mlp(tokens[1 + i]) for i, mlp in enumerate(parts.output_hypernetworks_mlps)]
        quality = parts.iou_prediction_head(tokens[0])
        return Answer(cells, torch.stack(filters).to(self._precision), quality)

    def sketch(self, image: Embedding, answer: Answer) -> Tensor:
        """(4, GRID, GRID) logits: the masks at one point near each cell's centre."""
        first, second = self._spread
        half = torch.addmm(image.halves[:, 3], answer.cells, first.unflatten(1, (4, -1))[:, 3])
        half = functional.gelu(self._normed(self._parts.upscale_layer_norm, half))
        quarter = torch.addmm(image.quarters[:, 3, 0], half, second.unflatten(1, (4, -1))[:, 0])
        return (functional.gelu(quarter) @ answer.filters.T).T.float().reshape(-1, GRID, GRID)

    def draw(self, image: Embedding, answer: Answer, chosen: Tensor) -> Tensor:
        """(4, n, 4, 4) logits: the masks in full, in the `chosen` cells."""
        first, second = self._spread
        halves = torch.addmm(image.halves[chosen].flatten(1), answer.cells[chosen], first)
        halves = self._normed(self._parts.upscale_layer_norm, halves.reshape(-1, len(second)))
        finer = image.quarters[chosen].flatten(0, 1).flatten(1)
        quarters = functional.gelu(torch.addmm(finer, functional.gelu(halves), second))
        logits = (quarters.reshape(-1, answer.filters.shape[1]) @ answer.filters.T).float()
        logits = logits.reshape(len(chosen), 2, 2, 2, 2, 4).permute(5, 0, 1, 3, 2, 4)
        return logits.reshape(4, len(chosen), 4, 4)

    def _read(self, attention: nn.Module, tokens: Tensor, located: Tensor, cells: Tensor) -> Tensor:
        """Tokens attend to the image."""
        asked = _heads(attention, attention.q_proj(tokens))
        scores = _scores(attention.k_proj, asked * attention.scaling, located)
        seen = (scores.softmax(dim=-1).flatten(0, 1) @ cells).float().unflatten(0, asked.shape[:2])
        values = seen @ attention.v_proj.weight.unflatten(0, (len(asked), -1)).mT
        return attention.o_proj(values.transpose(0, 1).flatten(1) + attention.v_proj.bias)

    def _first_read(self, attention: nn.Module, tokens: Tensor, image: Embedding) -> Tensor:
        asked = _heads(attention, attention.q_proj(tokens)).to(self._precision)
        values = (asked @ image.keys).softmax(dim=-1) @ image.values.mT
        return attention.o_proj(values.float().transpose(0, 1).flatten(1))

    def _written(
        self, attention: nn.Module, scores: Tensor, tokens: Tensor, cells: Tensor
    ) -> Tensor:
        """The image after it has attended to the tokens."""
        scores = scores.softmax(dim=1)
        values = _heads(attention, attention.v_proj(tokens))
        values = values @ attention.o_proj.weight.T.unflatten(0, (len(values), -1))
        values += attention.o_proj.bias / len(values)  # Each head's scores sum to 1.
        return torch.addmm(cells, scores.flatten(0, 1).T, values.flatten(0, 1).to(cells.dtype))

    def _normed(self, norm: nn.Module, rows: Tensor) -> Tensor:
        weight, bias = norm.weight.to(rows.dtype), norm.bias.to(rows.dtype)
        return functional.layer_norm(rows, rows.shape[-1:], weight, bias, norm.eps)


def _scores(side: nn.Module, heads: Tensor, located: Tensor) -> Tensor:
    """(heads, tokens, n): each token's product with every cell's projection by `side`."""
    folded = (heads @ side.weight.unflatten(0, (len(heads), -1))).flatten(0, 1)
    offsets = (heads @ side.bias.reshape(len(heads), -1, 1)).flatten(0, 1)
    scores = (folded.to(located.dtype) @ located.T).add_(offsets.to(located.dtype))
    return scores.unflatten(0, heads.shape[:2])


def _heads(attention: nn.Module, rows: Tensor) -> Tensor:
    return rows.unflatten(1, (attention.num_attention_heads, -1)).transpose(0, 1)
