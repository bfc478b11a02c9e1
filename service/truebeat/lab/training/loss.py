"""The loss of a chain's posterior, and how its gradient reaches the scores.

With h the loss's derivative in a posterior, centred, the gradient in the log-potential of a
transition is the expectation of (that transition is taken) times (the sum of h along the path).
So beside the usual forward and backward messages run two more, which carry that sum from the
past and from the future (Li and Eisner's expectation semiring, 2009). Each chain has a `gradient`
module that does so.
"""

import numpy as np

from truebeat.compiled import Counts, Floats, compiled

# Labels beyond any chain's modes: the sensor is wrong somehow, or nobody can say.
SOME_FAULT, UNLABELLED = 100, 101
NAMING = 0.3  # weight of naming the mode, beside that of telling right from wrong
MISLABELLED = 1e-4  # added to a probability, so that one wrong label cannot cost without bound


@compiled
def cross_entropy(
    probs: Floats, labels: Counts, weights: Floats, first_fault: int
) -> tuple[float, Floats]:
    """The loss, and h. `probs` is [steps, modes], and a sensor is right in the first few modes."""
    loss, slopes, modes = 0.0, np.zeros(probs.shape, np.float32), probs.shape[1]
    for row in range(len(probs)):
        label = labels[row]
        for naming in range(2 if label < modes else int(label == SOME_FAULT)):
            first, last = (first_fault, modes) if label >= first_fault else (0, first_fault)
            if naming:
                first, last = label, label + 1
            weight, right = weights[row] * (NAMING if naming else 1.0), 0.0
            for mode in range(first, last):
                right += probs[row, mode]
            loss -= weight * np.log(right + MISLABELLED)
            pull = weight / (right + MISLABELLED)
            for mode in range(modes):
                slopes[row, mode] -= pull * ((first <= mode < last) - right)
    return loss, slopes
