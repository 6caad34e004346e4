"""How well scores tell two classes apart."""

import numpy as np
from numpy.typing import ArrayLike


def auc(targets: ArrayLike, nontargets: ArrayLike) -> float:
    """The area under the ROC curve: the chance that a target scores above a nontarget. A tie counts half."""
    ordered = np.sort(nontargets)
    below = np.searchsorted(ordered, targets, "left") + np.searchsorted(ordered, targets, "right")
    return float(np.mean(below) / (2 * len(ordered)))
