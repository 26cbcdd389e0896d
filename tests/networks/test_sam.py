"""The shipped graphs against transformers' own model. SEGAPP_SAM_MODEL tries another variant."""

import json
import runpy
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from skimage import data

import segapp
from segapp._base.assets import asset_path
from segapp._networks import dino, downloads, runtime
from segapp._networks.sam import weights
from segapp._networks.sam.model import Model, Prompt
from segapp._networks.sam.variants import VARIANTS, variant_of
from segapp._networks.sam.video import VideoModel
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.resample import Rect
from segapp._segment.result import Cancelled
from segapp._segment.terms.sam import embeddings

WHY = "needs the extra reference"


@pytest.fixture(scope="module")
def coffee():
    cache = ImageCache(data.coffee())
    whole = Rect.whole(cache.shape)
    return *embeddings.embedded(cache, "sam", whole, lambda: None), embeddings.picture(cache, whole)


def test_the_shipped_graphs_are_what_the_script_writes():
    onnx = pytest.importorskip("onnx", reason=WHY)
    graphs = runpy.run_path(Path(__file__).parents[2] / "packaging" / "network_graphs.py")[
        "graphs"
    ]()
    shipped = {
        p.stem: onnx.load(p, load_external_data=False) for p in asset_path("networks").iterdir()
    }
    assert shipped.keys() == graphs.keys()
    assert [name for name in graphs if graphs[name] != shipped[name]] == []


@pytest.mark.parametrize("side", [512, 1024])
def test_encoder_and_decoder_agree_with_transformers(coffee, side):
    transformers = pytest.importorskip("transformers", reason=WHY)
    import torch

    model, image, picture = coffee
    config = transformers.Sam2Config.from_pretrained(weights.download())
    if side == 512:
        picture = picture[:, ::2, ::2]
        image = model.encode(picture)
        config.prompt_encoder_config.image_size = side
        config.vision_config.backbone_feature_sizes = [[128, 128], [64, 64], [32, 32]]
    network = transformers.Sam2Model.from_pretrained(weights.download(), config=config)
    network.requires_grad_(False)
    normal = (picture.T - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]
    levels = network.get_image_embeddings(torch.tensor(normal.T[None], dtype=torch.float32))
    assert np.allclose(image.cells, levels[2][0].flatten(1).T, atol=2e-3)
    network.mask_decoder.dynamic_multimask_via_stability = False
    random, mask = np.random.default_rng(0), None
    for inside, outside, boxed in ((1, 0, False), (3, 2, False), (0, 0, True), (9, 9, True)):
        points = random.uniform(0.2, 0.8, (inside + outside, 2))
        box = np.array([[0.28, 0.04], [0.69, 0.76]]) if boxed else None
        found = model.decode(image, Prompt(points[:inside], points[inside:], box, mask))
        # SAM 2 gives a box as the first two points, of the kinds 2 and 3.
        points = np.concatenate([box, points]) if boxed else points
        kinds = [2, 3] * boxed + [1] * inside + [0] * outside
        wanted = [
            network(
                image_embeddings=levels,
                input_points=torch.tensor(side * points - 0.5).float()[None, None],
                input_labels=torch.tensor([[kinds]]),
                input_masks=None if mask is None else torch.tensor(mask)[None, None],
                multimask_output=several,
            )
            for several in (False, True)
        ]
        logits = np.concatenate([each.pred_masks[0, 0] for each in wanted])
        assert np.allclose(found.logits([0, 1, 2, 3], exact=True), logits, atol=2e-2)
        assert np.allclose(found.sketches, logits[:, 2::4, 2::4], atol=2e-2)
        assert ((found.logits([0, 1, 2, 3]) > 0) != (logits > 0)).mean() < 1e-3
        quality = np.concatenate([each.iou_scores[0, 0] for each in wanted])
        assert np.allclose(found.quality, quality, atol=1e-3)
        mask = logits[1]


def test_dino_agrees_with_transformers():
    transformers = pytest.importorskip("transformers", reason=WHY)
    import torch

    folder = downloads.download(dino.model_name())
    picture = np.moveaxis(data.coffee()[:280:2, :420:2] / np.float32(255), -1, 0)
    network = transformers.Dinov2Model.from_pretrained(folder).requires_grad_(False)
    normal = (picture.T - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]
    states = network(torch.tensor(normal.T[None]).float(), output_hidden_states=True).hidden_states
    wanted = np.hstack([network.layernorm(states[layer])[0, 1:] for layer in dino.LAYERS])
    assert np.allclose(dino.Dino(folder).features(picture), wanted.reshape(10, 15, -1), atol=2e-3)


@pytest.mark.parametrize("variant", VARIANTS)
def test_each_variant_takes_every_weight_of_transformers_encoder(variant):
    transformers = pytest.importorskip("transformers", reason=WHY)
    import onnx
    import torch

    backbone = {key: list(value) for key, value in VARIANTS[variant]._asdict().items()}
    widths, kind = backbone["embed_dim_per_stage"], "sam2_hiera_det_model"
    vision = {
        "backbone_config": {**backbone, "hidden_size": widths[0], "model_type": kind},
        "backbone_channel_list": widths[::-1],
    }
    config = transformers.Sam2Config(vision_config=vision)
    assert variant_of(json.loads(config.to_json_string())) == variant
    with torch.device("meta"):
        wanted = transformers.Sam2Model(config).vision_encoder.state_dict(prefix="vision_encoder.")
    graph = onnx.load(
        asset_path(f"networks/encoder-{variant}-1024.onnx"), load_external_data=False
    ).graph
    taken = {each.name: tuple(each.dims) for each in graph.initializer if "vision" in each.name}
    assert taken == {name: tuple(weight.shape) for name, weight in wanted.items()}


def test_weights_in_half_precision_are_read(tmp_path):
    torch = pytest.importorskip("torch", reason=WHY)
    from safetensors.torch import save_file

    values = torch.tensor([[1.5, -0.25, 96.0]])
    kinds = torch.float16, torch.bfloat16, torch.float32, torch.float64
    save_file({str(kind): values.to(kind) for kind in kinds}, tmp_path / "weights")
    found = list(runtime.read_weights(tmp_path / "weights").values())
    assert [(each.dtype, each.tolist()) for each in found] == [(np.float32, values.tolist())] * 4


@pytest.mark.parametrize("fault", ["empty", "cut short", "another size", "unknown size"])
def test_a_folder_without_a_whole_model_is_refused(tmp_path, fault):
    source = weights.download()
    if fault != "empty":
        blocks = {
            "another size": VARIANTS["large"]._asdict(),
            "unknown size": {"blocks_per_stage": [1]},
        }
        config = {"vision_config": {"backbone_config": blocks.get(fault, {})}}
        (tmp_path / "config.json").write_text(json.dumps(config))
        with (source / "model.safetensors").open("rb") as file:
            size = -1 if fault == "another size" else 2**20
            (tmp_path / "model.safetensors").write_bytes(file.read(size))
    with pytest.raises(segapp.SegappError, match=r"config\.json and model\.safetensors"):
        Model(tmp_path)


def test_cancelling_ends_an_encoding_under_way(coffee, monkeypatch):
    model, _, picture = coffee
    outcomes, run = [], model._encoders[1024]._run

    def watched(*arguments):
        outcomes.append("started")
        run(*arguments)
        outcomes.append("finished")

    def check():
        raise Cancelled

    monkeypatch.setattr(model._encoders[1024], "_run", watched)
    with pytest.raises(Cancelled):
        model.encode(picture, check)
    assert outcomes == ["started"]


class Gpu:
    """Stands in for onnxruntime's session, on a machine that has a GPU."""

    fails = ""
    busy = threading.Lock()

    def __init__(self, graph, options, providers):
        self.provider = providers[0] if providers[0] == runtime.CPU else providers[0][0]
        self._use("open")

    def _use(self, step):
        if self.provider != runtime.CPU:
            assert step != self.fails and self.busy.acquire(blocking=False)
            time.sleep(0.02)
            self.busy.release()

    def disable_fallback(self):
        pass

    def get_providers(self):
        return [self.provider]

    def run(self, *_):
        self._use("run")
        return self.provider


@pytest.mark.parametrize("fails", ["", "open", "run", "unwanted", "unasked"])
def test_a_gpu_serves_one_thread_at_a_time_and_the_cpu_steps_in(monkeypatch, fails):
    offered = ["AzureExecutionProvider", "CoreMLExecutionProvider", runtime.CPU]
    offered += [] if fails == "unasked" else ["CUDAExecutionProvider"]
    monkeypatch.setattr(runtime.onnxruntime, "get_available_providers", lambda: offered)
    monkeypatch.setattr(runtime.onnxruntime, "InferenceSession", Gpu)
    monkeypatch.setattr(Gpu, "fails", fails)
    monkeypatch.setenv("SEGAPP_SAM_CPU", "1" if fails == "unwanted" else "")
    with ThreadPoolExecutor(4) as pool:
        used = pool.map(lambda _: runtime.LargeNetwork("sketch", {}).run(lambda: None), range(8))
    assert set(used) == {runtime.CPU if fails else "CUDAExecutionProvider"}


def test_the_memory_for_clips_agrees_with_transformers():
    transformers = pytest.importorskip("transformers", reason=WHY)
    import torch

    network = transformers.Sam2VideoModel.from_pretrained(weights.download()).requires_grad_(False)
    video, cells = VideoModel(weights.download()), np.s_[20:29, 5:17]
    random = np.random.default_rng(0)
    features = random.normal(0, 0.3, (64 * 64, 256)).astype(np.float32)
    mask = random.uniform(size=(9, 12)).astype(np.float32).repeat(16, 0).repeat(16, 1)
    tokens = random.normal(size=(6, 256)).astype(np.float32)

    def own(planes):
        return planes[..., 20:29, 5:17]

    def rows(planes):
        return planes.flatten(2).permute(2, 0, 1)

    def places(encoding):
        return rows(own(encoding(torch.Size([1, 1, 64, 64]), "cpu", torch.float32)))

    planes = own(torch.tensor(features).T.reshape(1, 256, 64, 64))
    wanted = rows(network.memory_encoder(planes, torch.tensor(20 * mask - 10)[None, None])[0])
    memory = video.remember(features, cells, mask)
    assert np.allclose(memory.features, wanted[:, 0], atol=1e-3)
    pointer = network.object_pointer_proj(torch.tensor(tokens[3:4]))
    assert np.allclose(video.pointers(tokens)[1][1], pointer[0], atol=1e-3)
    summary, timed = network._process_object_pointers([3], [pointer], 16, 1, 256, "cpu")
    aged = places(network.memory_encoder.position_encoding)
    aged = aged + network.memory_temporal_positional_encoding[1]
    attention = network.memory_attention
    attention.position_ids = attention.position_ids.reshape(64, 64, 2)[cells].flatten(0, 1)
    located = places(network.vision_encoder.neck.position_encoding)
    seen = attention(
        rows(planes), torch.cat([wanted, summary]), located, torch.cat([aged, timed]), 4
    )
    found = video.recall(features, cells, [(2, memory)], [(3, pointer[0].numpy())], lambda: None)
    found = found.reshape(64, 64, -1)[cells]
    assert np.allclose(found, seen.reshape(found.shape), atol=1e-3)
