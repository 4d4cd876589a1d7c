"""A sparse LDL' on 4 x 4 blocks, compiled by Numba. Importing its modules loads Numba."""
