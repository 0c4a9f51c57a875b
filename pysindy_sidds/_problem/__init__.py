"""The problem layer: data, grid, basis and free coefficients.

Sizes: m samples, n grid nodes, d states, k library terms, q stencil points.
A state is an (n, d) array, flattened row by row, so time is the slow index.
"""
