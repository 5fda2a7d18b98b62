"""The last finished stage of a long solve, on disk, so that the same call goes on from it after a kill.

The file is an ordinary Result, whose warm start holds the sets of that stage in full.
"""

import hashlib
import json
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..support.errors import InputError
from ..support.files import remove_partial_files
from .records import operator_to_text
from .request import Request, fingerprint
from .result import Result

WORTH_SAVING_SECONDS = 30  # of work since the last save; less is sooner done again
# Of the problem's numbers over the largest, which name the file. Rounding may change later ones.
_DECIMALS = 7
_UNNAMED = ("checkpoint", "max_memory", "verbosity")  # options that may differ when the solve goes on


class StageFile:
    """The file of one request in its `checkpoint` folder. Without such a folder it does nothing."""

    def __init__(self, request: Request) -> None:
        folder = request.options.training.checkpoint
        self.path = Path(folder, f"stage_{_digest(request)}.h5") if folder else None

    def load(self) -> Result | None:
        """Return the stored stage, if there is one. A damaged file is warned of, and will be replaced."""
        if self.path is None or not self.path.exists():
            return None
        try:
            return Result.load(self.path)
        except InputError as reason:
            warnings.warn(f"The solve starts from the beginning. {reason}", RuntimeWarning, stacklevel=2)
            return None

    def save(self, result: Result) -> None:
        """Store the stage. A failure only costs the means to resume, so the solve goes on."""
        assert self.path is not None
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            remove_partial_files(self.path)
            result.save(self.path, overwrite=True)
        except OSError as error:
            warnings.warn(f"The finished stage could not be saved: {error}", RuntimeWarning, stacklevel=2)

    def remove(self) -> None:
        if self.path is not None:
            with suppress(OSError):
                self.path.unlink()


def _digest(request: Request) -> str:
    numbers = fingerprint(request)
    rounded = np.round(numbers / (np.abs(numbers).max() or 1), _DECIMALS) + 0.0  # + 0 turns −0 into 0
    options = {name: x for name, x in request.options.as_keywords().items() if name not in _UNNAMED}
    identity = [rounded.real.tolist(), rounded.imag.tolist(), options, sorted(request.given - set(_UNNAMED))]
    identity += [f"{request.impurity.scale:.5g}", request.seed, request.provenance["ground_state"]]
    identity += [[name, *map(operator_to_text, pair)] for name, pair in request.pairs.items()]
    identity += [request.beta] if request.beta else []
    return hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:16]
