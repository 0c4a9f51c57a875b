"""What users and PySINDy call: the estimators, and the methods of a fitted model."""
