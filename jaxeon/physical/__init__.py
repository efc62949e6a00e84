"""The quality of a signal on a line of amplified spans, by the Gaussian-noise model."""

from jaxeon.physical.quality import Quality, gsnr

__all__ = ["Quality", "gsnr"]
