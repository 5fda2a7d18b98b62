"""Make DFTTools' archive srvo3.h5 from srvo3_hr.dat and srvo3.inp."""

from triqs_dft_tools.converters import Wannier90Converter

Wannier90Converter("srvo3").convert_dft_input()
