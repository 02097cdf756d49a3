"""From a network's logits to a probability that means what it says."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

# A positive scale keeps the order; a steep one would magnify int8's rounding of the logit.
SCALE_LIMITS = (0.1, 3.0)
# A few events cannot show certainty, however many windows they give.
LABEL_DOUBT = 0.005


def platt_scaling(logits: NDArray, labels: NDArray, weights: NDArray) -> tuple[float, float]:
    """The scale and offset whose sigmoid has the least weighted cross-entropy."""
    iced_share = np.average(labels, weights=weights)
    targets = (1 - LABEL_DOUBT) * labels + LABEL_DOUBT * iced_share

    def loss(line: NDArray) -> float:
        scaled = line[0] * logits + line[1]
        return float(np.average(np.logaddexp(0, scaled) - targets * scaled, weights=weights))

    scale, offset = minimize(loss, [1.0, 0.0], bounds=[SCALE_LIMITS, (None, None)]).x
    return float(scale), float(offset)
