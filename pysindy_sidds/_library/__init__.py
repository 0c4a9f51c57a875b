"""Turn the candidate terms into a basis that the solver can evaluate and differentiate.

The terms come from PySINDy's libraries, or are typed as text into a `FormulaLibrary` or an
`EquationLibrary`. `basis.py` defines what the solver sees of them, and `text/` holds the parser.

Throughout, there are d states, k terms and q parameters. A *parameter* is a constant inside a
formula, such as K in S/(K + S), and the *variables* are the states followed by the controls.
"""
