"""Compile the study and batch programs for an H100, on a machine that has no GPU.

It needs JAX's CUDA plugin, which is best kept out of the environment:

    pip install --no-deps --target PLUGIN jax-cuda13-plugin==VERSION jax-cuda13-pjrt==VERSION
    PYTHONPATH=PLUGIN python -m experiments.benchmarks.h100

VERSION is that of JAX. Nothing is run, so this says nothing of speed.
"""

import argparse
import contextlib
import importlib.util
import re
import time
from collections.abc import Callable, Iterator
from unittest import mock

import jax
import numpy as np
from jax.experimental import topologies

import plusdc_jax as pdc
from experiments.benchmarks.measuring import ROOT, show
from plusdc_jax.aliases import Keywords
from plusdc_jax.core.compiling import Call, served_by
from plusdc_jax.runtime import parallel
from plusdc_jax.studies.running import chunks
from plusdc_jax.studies.spec.config import Config, as_study

H100 = """
gpu_device_info {
  cuda_compute_capability { major: 9 minor: 0 }
  core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472 l2_cache_size: 52428800
  device_memory_size: 85000000000 memory_bandwidth: 3350000000000
}
platform_name: "CUDA"
dnn_version_info { major: 9 minor: 12 }
device_description_str: "NVIDIA H100 80GB HBM3"
"""
# Both would try kernels out on the device.
OPTIONS: Keywords = {"xla_gpu_enable_triton_gemm": False, "xla_gpu_autotune_level": 0}

PARTS: dict[str, tuple[Keywords, Keywords]] = {
    "random utilities": ({}, {"utilities": "random"}),
    "sets, teams, drift and Davidson's ties": (
        {
            "sets": {"coach": {"levels": 10, "sd": 0.3}},
            "team_size": 2,
            "times": 4,
            "drift": 0.1,
            "delta": {2: 0.4},
        },
        {"sets": True, "drift": "auto", "ties": "davidson"},
    ),
    "exact ties": ({"delta": {2: 0.4}}, {"ties": "exact"}),
    "sharpness": ({"sharpness": [0.7]}, {"sharpness": "stage(2)", "utilities": "random"}),
}
"""A truth and a method for each."""


class Caught(Exception):
    """Carries a program's call out of the code that made it."""


def catch(call: Call) -> None:
    """The draws that the host asks for, under a truth with parts, run here."""
    if call.function.__name__ != "draw":
        raise Caught(call)


def first_call(work: Callable[[], object]) -> Call:
    """The first program that `work` would compile on a GPU."""
    try:
        with mock.patch.object(parallel, "serve", catch), parallel.settings(), served_by(catch):
            work()
    except Caught as caught:
        return caught.args[0]
    raise RuntimeError("Nothing was compiled.")


@contextlib.contextmanager
def as_on_a_gpu() -> Iterator[None]:
    with mock.patch.object(jax, "default_backend", return_value="gpu"):
        yield


def figures(call: Call, device: jax.Device) -> dict[str, object]:
    def abstract(leaf: np.ndarray) -> jax.ShapeDtypeStruct:
        kind, sharding = jax.typeof(leaf), jax.sharding.SingleDeviceSharding(device)
        return jax.ShapeDtypeStruct(kind.shape, kind.dtype, sharding=sharding)

    start = time.perf_counter()
    with parallel.settings():
        function = jax.jit(lambda inputs: call.function(**call.static, **inputs))
        compiled = function.lower(jax.tree.map(abstract, call.inputs)).compile(OPTIONS)
    text = compiled.as_text() or ""
    loops = re.findall(r" while\(.*", text)
    return {
        "kernels": len(re.findall(r" (?:fusion|custom-call)\(", text)),
        "loops": len(loops),
        "of unknown length": sum("known_trip_count" not in each for each in loops),
        "callbacks": len(re.findall(r'custom_call_target="[^"]*callback', text)),
        "MB": chunks.bytes_of(compiled) / 2**20,
        "compiling, s": time.perf_counter() - start,
    }


def one_chunk(config: Config, width: int) -> Callable[[], object]:
    def work() -> object:
        runner = chunks.Runner(as_study(config), parallel.MEMORY, width)
        runner.bytes_each = runner.guessed_bytes
        return runner(chunks.Chunk(0, 0, width))

    return work


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--width", type=int, default=32, help="fits side by side")
    parser.add_argument("only", nargs="*", help="words of the programs' names; by default all")
    arguments = parser.parse_args()
    if not importlib.util.find_spec("jax_cuda13_plugin"):
        parser.error("JAX's CUDA plugin is not on the path; see --help")
    jax.config.update("jax_platforms", "cpu")
    topology = topologies.get_topology_desc("", "cuda", target_config=H100, topology="1x1x1")
    study, width = as_study(ROOT / "configs/paper.toml"), arguments.width
    table, _ = pdc.studies.simulate(study, design="hsbm", n=400)
    data = pdc.read_rankings(table, covariates="x1 + x2 + x3")
    with as_on_a_gpu():
        runner = chunks.Runner(study, parallel.MEMORY, width)
        last = chunks.Chunk(len(runner.cells) - 1, 0, width)
        work = {
            "study: the paper's HSBM": lambda: runner.start(last, width),
            "fit_batch: HSBM, n = 400": lambda: pdc.fit_batch([data] * width, width=width),
        }
        for name, (truth, method) in PARTS.items():
            design = {"kind": "nurhm", "sizes": [4], "edges": 2000}
            config = {
                "n": [100],
                "design": design,
                "truth": truth,
                "method": {"name": name} | method,
            }
            work[f"study: {name}"] = one_chunk(config | {"inference": True}, width)
        work["study: networks of deep.toml"] = one_chunk(ROOT / "configs/deep.toml", width)
        rows = [
            {"program": name, **figures(first_call(each), topology.devices[0])}
            for name, each in work.items()
            if any(word in name for word in arguments.only or [""])
        ]
    show(f"Compiled for an H100, {width} fits side by side", rows)


if __name__ == "__main__":
    main()
