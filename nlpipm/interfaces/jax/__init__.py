"""Problems written in JAX, and their solutions as JAX functions. Needs the `jax` extra."""
