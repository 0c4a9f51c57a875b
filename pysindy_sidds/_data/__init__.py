"""Hold the measurements and the inputs of a fit: the record, its sampling and its segments.

The sizes, here and in all the numerics, are m samples, n grid nodes, d states, k library terms and
q stencil points. A state is an (n, d) array, flattened row by row, so time is the slow index.
"""
