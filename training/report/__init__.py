"""report.html: one offline page, from `train` and from `detect`."""

from training.report.training import write_training_report

__all__ = ["write_training_report"]
