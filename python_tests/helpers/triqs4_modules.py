"""DFTTools is on PyPI only for TRIQS 4.0, and conda-forge has TRIQS 3.3. This lets the tests join them."""

import builtins
import importlib
import importlib.util
import sys
import warnings

import numpy as np


def provide():
    if importlib.util.find_spec("triqs.gfs"):
        return
    import triqs
    import triqs.gf
    from triqs.gf.mesh_point import MeshValueGenerator

    triqs.gfs = triqs.gf
    for name, module in list(sys.modules.items()):
        if name == "triqs.gf" or name.startswith("triqs.gf."):
            sys.modules[name.replace("gf", "gfs", 1)] = module
    sys.modules["triqs.mesh"] = triqs.gf

    # The values of a mesh are an array in 4.0.
    MeshValueGenerator.__array__ = lambda values, *_, **__: np.fromiter(values, object)
    MeshValueGenerator.__getitem__ = lambda values, key: np.real_if_close([*map(complex, values)])[key]


def provide_converters_of_dfttools_3():
    """For solid_dmft 3.3, which imports them by their old names."""
    import triqs_dftkit.vasp
    import triqs_dftkit.wannier90

    triqs_dftkit.vasp.VaspConverter = triqs_dftkit.vasp.Converter
    triqs_dftkit.wannier90.Wannier90Converter = triqs_dftkit.wannier90.Converter
    for name in ("wannier90", "vasp", "vasp.plovasp", "vasp.plovasp.vaspio", "vasp.plovasp.converter"):
        old_name = f"triqs_dft_tools.converters.{name.removeprefix('vasp.')}"
        sys.modules[old_name] = importlib.import_module(f"triqs_dftkit.{name}")


def provide_for_solid_dmft():
    provide()
    provide_converters_of_dfttools_3()


def deprecate_old_name():
    """Make the running script's imports of triqs.gf warn, as they do in 4.0."""
    plain_import = builtins.__import__

    def watched(name, namespace=None, *rest, **named):
        if name.split(".")[:2] == ["triqs", "gf"] and (namespace or {}).get("__name__") == "__main__":
            warnings.warn("triqs.gf is now triqs.gfs", DeprecationWarning, stacklevel=2)
        return plain_import(name, namespace, *rest, **named)

    builtins.__import__ = watched
