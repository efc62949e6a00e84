"""Checkpoints: a folder with `run.json`, and the arrays as Orbax writes them.

`run.json` holds the format version, a description of the run, and a SHA-256 of the description and
the arrays' files. Nothing in a checkpoint is code, and reading one runs none.
"""

import errno
import hashlib
import json
import os
import shutil
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from jaxeon.errors import InputError, InputWarning
from jaxeon.training.array_files import read_arrays, write_arrays

CHECKPOINT_FORMAT = 2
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


class _Damaged(InputError):
    """A checkpoint cannot be read, though an earlier one might be."""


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
    version: int = CHECKPOINT_FORMAT  # `migrations.py` brings an older one up to date

    def write(self, folder: Path) -> None:
        """Write to a new folder, which appears whole and readable or not at all."""
        self._staged(folder).rename(folder)

    def write_latest(self, run_folder: Path, step: int) -> None:
        """Add to a run's folder. The others are removed once this one has been read back."""
        folder = run_folder / f"checkpoint-{step:012d}"
        staged = self._staged(folder)
        if folder.exists():  # a damaged one, which the run has caught up with
            shutil.rmtree(folder)
        staged.rename(folder)
        _flush(run_folder)
        for other in {*run_folder.glob(_PATTERN), *run_folder.glob(f".{_PATTERN}.partial")}:
            if other != folder:
                shutil.rmtree(other, ignore_errors=True)  # the next save tries again

    def _staged(self, folder: Path) -> Path:
        """A hidden folder beside `folder`, from which this checkpoint has been read back."""
        scratch = folder.resolve().with_name(f".{folder.name}.partial")
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir(parents=True)
        try:
            write_arrays(scratch / "arrays", self.arrays)
            digest = _digest(scratch, self.run)
            content = {"format_version": self.version, "sha256": digest, "run": self.run}
            (scratch / "run.json").write_text(json.dumps(content), encoding="utf-8")
            for path in (*scratch.rglob("*"), scratch):
                _flush(path)
            if not _same_arrays(self._read_one(scratch, "its copy").arrays, self.arrays):
                raise ValueError("other values were read back")
        except Exception as error:  # Orbax and TensorStore raise many kinds
            shutil.rmtree(scratch, ignore_errors=True)
            cause = _first_line(error.__cause__ if isinstance(error, _Damaged) else error)
            raise InputError(
                f"cannot write the checkpoint {folder} ({cause}); any earlier one is kept"
            ) from error
        return scratch

    @classmethod
    def read(cls, folder: str | Path) -> "Checkpoint":
        """Read a checkpoint, or the latest in a run's folder that is not damaged."""
        faults: dict[str, InputError] = {}
        for found in _newest_first(Path(folder)):
            try:
                checkpoint = cls._read_one(found, str(folder))
            except _Damaged as fault:
                faults[found.name] = fault
                continue
            if faults:
                message = f"{folder}: {', '.join(faults)} is damaged, so {found.name} is used"
                warnings.warn(message, InputWarning, stacklevel=2)
            return checkpoint
        raise next(iter(faults.values()), InputError(f"{folder} holds no checkpoint"))

    @classmethod
    def _read_one(cls, folder: Path, origin: str) -> "Checkpoint":
        try:
            content = json.loads((folder / "run.json").read_text(encoding="utf-8"))
            if content["format_version"] > CHECKPOINT_FORMAT:
                raise InputError(
                    f"{origin}: checkpoint format {content['format_version']} needs a newer jaxeon"
                )
            if _digest(folder, content["run"]) != content["sha256"]:
                raise ValueError("its checksum does not match")
            arrays = read_arrays(folder / "arrays")
            return cls(content["run"], arrays, origin, content["format_version"])
        except InputError:
            raise
        except Exception as error:  # Orbax and TensorStore raise many kinds
            raise _Damaged(f"{origin}: the checkpoint is damaged ({_first_line(error)})") from error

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
    return next(iter(_newest_first(folder)), None)


def _newest_first(folder: Path) -> list[Path]:
    if (folder / "run.json").exists() or (folder / "arrays").exists():
        return [folder]
    return sorted(folder.glob(_PATTERN), reverse=True)


def _same_arrays(first: Mapping[str, np.ndarray], second: Mapping[str, np.ndarray]) -> bool:
    return first.keys() == second.keys() and all(
        (array.shape, array.tobytes()) == (np.shape(second[name]), second[name].tobytes())
        for name, array in first.items()
    )


def _flush(path: Path) -> None:
    """Or a power cut could keep the removal of the old checkpoint, and lose the new one."""
    with suppress(PermissionError):  # Windows opens no folder
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):  # it has no fsync
                raise
        finally:
            os.close(descriptor)


def _first_line(error: BaseException | None) -> str:
    return (str(error).splitlines() or [""])[0][:120]


def differences(stored: Mapping[str, Any], given: Mapping[str, Any]) -> list[str]:
    """The keys whose JSON data differ, nested ones as `outer.inner`."""
    found = []
    for key, value in json.loads(json.dumps(given)).items():
        if isinstance(value, dict) and isinstance(stored.get(key), dict):
            found += [f"{key}.{inner}" for inner in differences(stored[key], value)]
        elif stored.get(key) != value:
            found.append(key)
    return found
