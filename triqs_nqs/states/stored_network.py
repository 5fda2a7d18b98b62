"""What a trained network hands on to the next solve. Plain arrays, so that reading it needs no JAX."""

from typing import NamedTuple

import numpy as np


class StoredNetwork(NamedTuple):
    """The parameters of a network, with the meaning of its tokens, so that another bath can reuse them."""

    weights: dict[str, np.ndarray]
    names: np.ndarray  # (places, tokens): which pattern each row of the tables stands for
    used: np.ndarray  # (places,): how many of the rows stand for a pattern
