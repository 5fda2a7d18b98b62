"""Finding a framework, and saying what to do if it is missing or of an untried version."""

import importlib
import warnings
from dataclasses import dataclass
from types import ModuleType

from ...support.errors import InputError
from ...support.launcher import is_first_rank


@dataclass(frozen=True)
class Framework:
    """A DMFT program that this solver can be plugged into."""

    name: str
    package: str
    tried: tuple[str, ...]  # the series, as "major.minor", that the tests have run with
    how_to_get: str

    def module(self, name: str) -> ModuleType:
        """Import one of the framework's modules. Raise InputError if it, or what it needs, is missing."""
        try:
            return importlib.import_module(f"{self.package}.{name}")
        except ImportError as error:
            if error.name == self.package:
                raise InputError(f"{self.name} is not installed for this Python. {self.how_to_get}") from None
            raise InputError(f"{self.name} cannot be imported ({error}). {self.how_to_get}") from None

    def installed_series(self) -> str:
        """Return the installed version as "major.minor", with a warning if that has not been tried."""
        version = str(self.module("version").version).removeprefix("v")
        series = ".".join(version.split(".")[:2])
        if series not in self.tried and is_first_rank():
            warnings.warn(
                f"{self.name} {version} is installed, but triqs_nqs has been tried only with "
                f"{', '.join(self.tried)}. Check the results against a case that you know.",
                RuntimeWarning,
                stacklevel=2,
            )
        return series


SOLID_DMFT = Framework(
    "solid_dmft",
    "solid_dmft",
    ("3.2", "3.3", "4.0"),
    "Install TRIQS and DFTTools as https://triqs.github.io describes, and then the solid_dmft of the same "
    "series: `pip install 'solid_dmft==3.3.*'` for TRIQS 3.3, or `pip install 'solid_dmft==4.0.*'` for 4.0.",
)
DCORE = Framework(
    "DCore",
    "dcore",
    ("4.2",),
    "It needs no TRIQS, but older versions of some packages: "
    "`pip install dcore dcorelib==0.9.7 'sparse-ir<2' 'scipy<1.15'`.",
)
