# TRIQS, CTHYB and this solver in one environment. From the root of the repository:
#     micromamba create -f environment.yml      (or: conda env create -f environment.yml)
name: triqs_nqs
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - triqs=3.3  # brings OpenMPI and mpi4py
  - triqs_cthyb=3.3
  - pip
  - pip:
      - .
