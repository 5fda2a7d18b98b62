"""The neural quantum state, its training, and Monte Carlo on any state that can be sampled.

The network reads a configuration as a sequence. A *place* of the sequence is a fixed set of modes, and the
*token* at a place says which of these modes are filled. A *prefix* is the part of a sequence before a place.

- The default network, which `multilinear` trains, as a Flax module: `multilinear_cell`.
- The paper's: `vocabulary`, `masks`, `rwkv`, `amplitude` and `network`; `ansatz` builds the first one.
- Its symmetries: `mode_symmetries` and `symmetrised`.
- Training towards an eigenvector in a subspace: `training`, `spring` and `shared_step`.
- Training on samples alone, as in the paper: `sampled_training`, `minsr` and `checkpoint`.
- Measuring: `sampler`, `action`, `observables`, `energy` and `unrefined`.
- Keeping compiled code for later runs: `compiler_cache` and `programs`.
- The entry points: `method` for the network, and `external` for a user's own ground state.
"""
