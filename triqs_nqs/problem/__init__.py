"""The problem as the user states it: `Problem`, `Hybridization`, the fits and the checks of their input."""
