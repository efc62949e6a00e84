"""An import path of `jaxeon.load_checkpoint`."""

from jaxeon.training.stored import load_checkpoint

__all__ = ["load_checkpoint"]
