"""The multilinear network, and its training by sweeps. It needs no JAX.

The network reads a configuration channel by channel. A *pattern* says which modes of one channel are filled.
An embedding E_c turns it into a vector over the channel's *tokens*, and a cell updates the hidden state:

    h ← Σ_t E_c[pattern, t] h A_c[t].

After the last channel, h is the amplitude. So this is a matrix product state whose sites are whole channels,
each in a basis that is learnt. Every index is sorted into *sectors* of the conserved charges.

- Tensors and operators with such blocks: `blocks`, and their products in `contraction`.
- The Hamiltonian, channel by channel: `couplings` and `patterns`.
- Training: `start` factorises the pilot, and `sweeps` improves one cell or one `embedding` at a time.
- The trained state: `network` and `variance`. `method` is the entry point.
"""
