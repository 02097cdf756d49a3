"""One fitting loop for labelled and label-free training."""

from training.fitting.loop import Batch, EpochRecord, FitResult, fit, predict_logits
from training.fitting.settings import FitSettings

__all__ = ["Batch", "EpochRecord", "FitResult", "FitSettings", "fit", "predict_logits"]
