"""The candidate terms: PySINDy's libraries and typed formulas, as a basis that the solver can use."""
