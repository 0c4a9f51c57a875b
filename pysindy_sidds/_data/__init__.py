"""The measurements and the inputs of a fit: the record, its sampling and its segments.

Sizes, here and in all the numerics: m samples, n grid nodes, d states, k library terms and q
stencil points. A state is an (n, d) array, flattened row by row, so time is the slow index.
"""
