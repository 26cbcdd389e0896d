"""The four sizes of SAM 2 and SAM 2.1. They differ only in the encoder's backbone."""

from typing import Any, NamedTuple


class Backbone(NamedTuple):
    """The sizes of an encoder's Hiera backbone.

    The fields are named as in a model's `config.json`, and the defaults are that format's.
    """

    blocks_per_stage: tuple[int, ...] = (1, 2, 7, 2)
    embed_dim_per_stage: tuple[int, ...] = (96, 192, 384, 768)
    num_attention_heads_per_stage: tuple[int, ...] = (1, 2, 4, 8)
    window_size_per_stage: tuple[int, ...] = (8, 4, 14, 7)
    global_attention_blocks: tuple[int, ...] = (5, 7, 9)
    window_positional_embedding_background_size: tuple[int, ...] = (7, 7)


VARIANTS = {
    "tiny": Backbone(),
    "small": Backbone((1, 2, 11, 2), global_attention_blocks=(7, 10, 13)),
    "base-plus": Backbone(
        (2, 3, 16, 3), (112, 224, 448, 896), (2, 4, 8, 16), (8, 4, 14, 7), (12, 16, 20), (14, 14)
    ),
    "large": Backbone(
        (2, 6, 36, 4), (144, 288, 576, 1152), (2, 4, 8, 16), (8, 4, 16, 8), (23, 33, 43)
    ),
}


def variant_of(config: dict[str, Any]) -> str:
    """The variant that a configuration describes. Raises KeyError if it is none of them."""
    given = config["vision_config"].get("backbone_config") or {}
    backbone = Backbone(**{field: tuple(given[field]) for field in Backbone._fields & given.keys()})
    return {known: name for name, known in VARIANTS.items()}[backbone]
