"""Checkpoints: a folder with `run.json`, and the arrays as Orbax writes them.

`run.json` holds the format version, a description of the run, and a SHA-256 of the description and
the arrays' files. Nothing in a checkpoint is code, and reading one runs none.
"""

import hashlib
import json
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp
from jax.experimental import multihost_utils

from jaxeon.errors import InputError

CHECKPOINT_FORMAT = 1
_PATTERN = "checkpoint-" + "[0-9]" * 12


def _name(path: tuple[Any, ...]) -> str:
    return jax.tree_util.keystr(path, simple=True, separator="-")


def named_arrays(tree: Any) -> dict[str, np.ndarray]:
    """A pytree's leaves on the host, by their paths. Every process must call it."""

    def whole(leaf: Any) -> np.ndarray:
        if isinstance(leaf, jax.Array) and not leaf.is_fully_addressable:
            leaf = multihost_utils.process_allgather(leaf, tiled=True)
        return np.asarray(leaf)

    return {_name(path): whole(leaf) for path, leaf in jax.tree.leaves_with_path(tree)}


def _orbax() -> ocp.Checkpointer:
    alone = ocp.options.MultiprocessingOptions(
        primary_host=jax.process_index(), active_processes={jax.process_index()}
    )
    handler = ocp.PyTreeCheckpointHandler(multiprocessing_options=alone)
    return ocp.Checkpointer(handler, multiprocessing_options=alone)


def _digest(folder: Path, run: dict[str, Any]) -> str:
    """Taken over the files, so that Orbax is never given damaged ones."""
    digest = hashlib.sha256(json.dumps(run, sort_keys=True).encode())
    files = (path for path in (folder / "arrays").rglob("[!.]*") if path.is_file())
    for name in sorted(path.relative_to(folder).as_posix() for path in files):
        digest.update(name.encode() + hashlib.sha256((folder / name).read_bytes()).digest())
    return digest.hexdigest()


@dataclass(frozen=True)
class Checkpoint:
    """A run's description (JSON data) and its arrays. Those under `params` are the weights."""

    run: dict[str, Any]
    arrays: dict[str, np.ndarray]
    origin: str = "checkpoint"

    def write(self, folder: Path) -> None:
        """Write to a new folder, which appears whole or not at all."""
        scratch = folder.resolve().with_name(f".{folder.name}.partial")
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir(parents=True)
        _orbax().save(scratch / "arrays", self.arrays)
        for marker in scratch.glob("arrays/commit_success.txt"):
            marker.write_text("")  # Orbax puts the absolute path there, and checkpoints are shared
        digest = _digest(scratch, self.run)
        content = {"format_version": CHECKPOINT_FORMAT, "sha256": digest, "run": self.run}
        (scratch / "run.json").write_text(json.dumps(content), encoding="utf-8")
        scratch.rename(folder)

    def write_latest(self, run_folder: Path, step: int) -> None:
        """Add to a run's folder, then remove the checkpoints before it."""
        earlier = list(run_folder.glob(_PATTERN))
        self.write(run_folder / f"checkpoint-{step:012d}")
        for folder in earlier:
            shutil.rmtree(folder)

    @classmethod
    def read(cls, folder: str | Path) -> "Checkpoint":
        """Read a checkpoint, or the latest in a run's folder."""
        found = latest(Path(folder))
        if found is None:
            raise InputError(f"{folder} holds no checkpoint")
        try:
            content = json.loads((found / "run.json").read_text(encoding="utf-8"))
            if content["format_version"] > CHECKPOINT_FORMAT:
                raise InputError(
                    f"{folder}: checkpoint format {content['format_version']} needs a newer jaxeon"
                )
            if _digest(found, content["run"]) != content["sha256"]:
                raise ValueError("its checksum does not match")
            arrays = _orbax().restore(found.resolve() / "arrays")
        except InputError:
            raise
        except Exception as error:  # Orbax and TensorStore raise many kinds
            cause = (str(error).splitlines() or [""])[0][:120]
            raise InputError(f"{folder}: the checkpoint is damaged ({cause})") from error
        return cls(content["run"], jax.tree.map(np.asarray, arrays), str(folder))

    def fill(self, template: Any) -> Any:
        """The pytree `template` with the stored values, each on the devices of its template."""

        def stored(path: tuple[Any, ...], like: Any) -> jax.Array:
            array = self.arrays.get(_name(path))
            if array is None or array.shape != like.shape or array.dtype != like.dtype:
                raise InputError(f"{self.origin} has no {_name(path)} of the shape {like.shape}")
            if getattr(like, "sharding", None) is None:
                return jax.device_put(array)
            return jax.make_array_from_callback(array.shape, like.sharding, lambda i: array[i])

        return jax.tree.map_with_path(stored, template)

    def weights_only(self, **notes: Any) -> "Checkpoint":
        """All that a policy needs, without what only resuming does, plus notes on its making."""
        weights = {k: v for k, v in self.arrays.items() if k.split("-")[0] == "params"}
        return Checkpoint({k: v for k, v in self.run.items() if k != "history"} | notes, weights)


def latest(folder: Path) -> Path | None:
    """The folder itself if it is a checkpoint, else the latest one in it, if any."""
    if (folder / "run.json").exists() or (folder / "arrays").exists():
        return folder
    return max(folder.glob(_PATTERN), default=None)


def differences(stored: Mapping[str, Any], given: Mapping[str, Any]) -> list[str]:
    """The keys whose JSON data differ, nested ones as `outer.inner`."""
    found = []
    for key, value in json.loads(json.dumps(given)).items():
        if isinstance(value, dict) and isinstance(stored.get(key), dict):
            found += [f"{key}.{inner}" for inner in differences(stored[key], value)]
        elif stored.get(key) != value:
            found.append(key)
    return found
