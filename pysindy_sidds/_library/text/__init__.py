"""Read terms and equations that are typed as text, and evaluate and differentiate them.

`parse.py` turns text into a SymPy expression, and `split_into_terms.py` takes an equation apart.
`round_corners.py` makes an expression smooth, `evaluate.py` runs it on arrays, and
`compiled_formulas.py` does both for a list of them, with their derivatives.
`symbolic_basis.py` presents those to the solver.

SymPy is slow to import, so the rest of the package imports these modules only when there is text.
"""
