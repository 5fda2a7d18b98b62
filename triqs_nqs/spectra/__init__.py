"""Causal functions of frequency: poles, continua, broadening and the self-energy."""
