"""Make the first guess at the state, the inputs and the coefficients.

`first_estimate.py` is the way in. It smooths the measured states with `smoother.py`, and fills in
the others with `guess_hidden_states.py`.
"""
