"""Describe the kinds of noise. Each is a `NoiseModel` that is fitted to a record's errors.

To add a kind, subclass `NoiseModel` and list it in `by_name.py`. `_fit/alternatives/` chooses among
the kinds. Shapes are given for m samples of d states.
"""
