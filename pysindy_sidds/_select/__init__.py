"""Choose the terms of the model: keep them all, search among subsets, or use the paper's penalty.

`selector.py` is the interface, and `irls.py` is the penalty. One round of the search is
`improve_terms.py`, whose docstring lists the steps. `prices.py` says what a term costs, and
`compare_fits.py` compares two fits.

Shapes are given for d equations, k terms in the library, and n nodes of the grid.
"""
