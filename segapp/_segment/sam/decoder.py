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


@dataclass(frozen=True, eq=False)
class Embedding:
    """An encoded image, with a row for each of the GRID² cells."""

    cells: Tensor  # (n, 256)
    halves: Tensor  # (n, 4, 64) finer features, for a cell's 2×2 parts
    quarters: Tensor  # (n, 4, 4, 32) and for each part's 2×2 parts

    @property
    def bytes(self) -> int:
        return self.cells.nbytes + self.halves.nbytes + self.quarters.nbytes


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
        planes = (
            coarse.flatten(1).T + self._no_mask,
            middle.reshape(GRID**2, 4, -1) + self._parts.upscale_conv1.bias,
            fine.reshape(GRID**2, 4, 4, -1) + self._parts.upscale_conv2.bias,
        )
        return Embedding(*(plane.to(self._precision).contiguous() for plane in planes))

    def answer(self, image: Embedding, prompt: Tensor) -> Answer:
        parts = self._parts
        outputs = parts.obj_score_token.weight, parts.iou_token.weight, parts.mask_tokens.weight
        tokens = start = torch.cat([*outputs, prompt])
        cells = image.cells
        for depth, layer in enumerate(parts.transformer.layers):
            located = cells + self._places
            placed = (tokens + start if depth else tokens)[None, None]
            among = layer.self_attn(placed, placed, tokens[None, None])[0][0, 0]
            tokens = layer.layer_norm1(tokens + among if depth else among)
            read = self._read(layer.cross_attn_token_to_image, tokens + start, located, cells)
            tokens = layer.layer_norm2(tokens + read)
            tokens = layer.layer_norm3(tokens + layer.mlp(tokens))
            cells = self._written(
                layer.cross_attn_image_to_token, tokens + start, tokens, located, cells
            )
            cells = self._normed(layer.layer_norm4, cells)
        last = parts.transformer.final_attn_token_to_image
        read = self._read(last, tokens + start, cells + self._places, cells)
        tokens = parts.transformer.layer_norm_final_attn(tokens + read)
        filters = [mlp(tokens[2 + i]) for i, mlp in enumerate(parts.output_hypernetworks_mlps)]
        quality = parts.iou_prediction_head(tokens[1])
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

    def _written(
        self, attention: nn.Module, keys: Tensor, tokens: Tensor, located: Tensor, cells: Tensor
    ) -> Tensor:
        """The image after it has attended to the tokens."""
        offered = _heads(attention, attention.k_proj(keys))
        scores = _scores(attention.q_proj, offered * attention.scaling, located).softmax(dim=1)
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
