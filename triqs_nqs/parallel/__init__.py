"""Sharing work among MPI ranks and cores.

Rank 0 runs the solver's control flow, and hands tasks to the others, which hand parts on in turn. No
decision is taken twice, so ranks cannot disagree and wait for one another, whatever their rounding.
"""
