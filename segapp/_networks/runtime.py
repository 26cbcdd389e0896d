"""Fills a shipped graph with a model's weights, and runs it on onnxruntime."""

import os
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from safetensors import deserialize

from segapp._base.assets import asset_path
from segapp._base.threads import CORES

# onnxruntime's builds report to Microsoft, from the moment they load, unless told not to.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
import onnxruntime

onnxruntime.disable_telemetry_events()

CPU = "CPUExecutionProvider"
_CORE_ML = "CoreMLExecutionProvider"
_GPUS: dict[str, dict[str, str]] = {
    "CUDAExecutionProvider": {},
    "MIGraphXExecutionProvider": {},
    "ROCMExecutionProvider": {},
    "DmlExecutionProvider": {},
    _CORE_ML: {"ModelFormat": "MLProgram", "MLComputeUnits": "CPUAndGPU"},
}
# Two threads on one of Apple's GPUs abort the process.
_gpu = threading.Lock()


def read_weights(path: Path) -> dict[str, NDArray]:
    """Read a safetensors file as single-precision arrays, however they were saved."""

    def numbers(data: bytes, dtype: str) -> NDArray:
        if dtype == "BF16":  # The upper half of a single; numpy has no such type.
            return (np.frombuffer(data, "<u2").astype(np.uint32) << 16).view(np.float32)
        return np.frombuffer(data, f"<f{int(dtype[1:]) // 8}").astype(np.float32, copy=False)

    return {
        name: numbers(tensor["data"], tensor["dtype"]).reshape(tensor["shape"])
        for name, tensor in deserialize(path.read_bytes())
    }


class Network:
    """A graph on the CPU, which any number of threads may call.

    Its session opens at the first call, because that takes time and holds a copy of the weights.
    """

    def __init__(self, name: str, weights: Mapping[str, NDArray]) -> None:
        self._graph = asset_path(f"networks/{name}.onnx").read_bytes()
        # A graph holds the names of the weights that it needs. The others are refused.
        self._weights = {
            key: value for key, value in weights.items() if key.encode() in self._graph
        }
        self._opened: onnxruntime.InferenceSession | None = None
        self._opening = threading.Lock()

    def __call__(self, **inputs: NDArray) -> list[NDArray]:
        return self.session().run(None, inputs)

    def session(self) -> onnxruntime.InferenceSession:
        """Raises whatever onnxruntime does, if the weights do not fit the graph."""
        with self._opening:
            self._opened = self._opened or self._open()
            return self._opened

    def _open(self, provider: str = CPU) -> onnxruntime.InferenceSession:
        options = onnxruntime.SessionOptions()
        options.log_severity_level = 4  # Errors are raised as well.
        options.enable_mem_pattern = False
        options.intra_op_num_threads = _threads()
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        values = [onnxruntime.OrtValue.ortvalue_from_numpy(w) for w in self._weights.values()]
        options.add_external_initializers(list(self._weights), values)
        providers = [CPU] if provider == CPU else [(provider, _GPUS[provider]), CPU]
        session = onnxruntime.InferenceSession(self._graph, options, providers=providers)
        session.disable_fallback()
        return session


class LargeNetwork(Network):
    """A graph that takes seconds, so it can be cancelled, and runs on a GPU if one is wanted."""

    def _open(self, provider: str | None = None) -> onnxruntime.InferenceSession:
        for gpu in _wanted_gpus() if provider is None else ():
            try:
                with _gpu:
                    return super()._open(gpu)
            except Exception:  # A provider can be built in and still lack its driver.
                continue
        return super()._open()

    def run(self, check: Callable[[], None], **inputs: NDArray) -> list[NDArray]:
        """Run the graph. `check` is called meanwhile, and ends the run by raising."""
        options = onnxruntime.RunOptions()
        options.log_severity_level = 4
        options.add_run_config_entry("memory.enable_memory_arena_shrinkage", "cpu:0")
        with ThreadPoolExecutor(1) as pool:
            running = pool.submit(self._run, inputs, options)
            try:
                while wait([running], 0.02).not_done:
                    check()
            finally:
                options.terminate = True
        return running.result()

    def _run(self, inputs: dict[str, NDArray], options: onnxruntime.RunOptions) -> list[NDArray]:
        if self.session().get_providers()[0] != CPU:
            try:
                with _gpu:
                    return self.session().run(None, inputs, options)
            except Exception:  # Such as too little memory on the GPU
                if options.terminate:
                    raise
                self._opened = self._open(CPU)
        return self.session().run(None, inputs, options)


def _wanted_gpus() -> list[str]:
    """The GPU providers to try.

    Whoever installs a GPU build of onnxruntime wants it used. CoreML is in the ordinary build for
    every Mac, so it must be asked for.
    """
    if os.environ.get("SEGAPP_SAM_CPU"):
        return []
    available = set(onnxruntime.get_available_providers())
    if not os.environ.get("SEGAPP_COREML"):
        available.discard(_CORE_ML)
    return [name for name in _GPUS if name in available]


def _threads() -> int:
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(CORES, int(limit) or CORES) if limit.isdecimal() else CORES
