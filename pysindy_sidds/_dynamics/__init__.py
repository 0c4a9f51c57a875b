"""Tie the state together in time by the equations, and keep the grid fine enough to follow them.

`interface.py` is what a fit calls, and `ode.py` implements it on the nodes of `grid/`. An
integration by `radau.py` shows the grid's error: `stencil_error.py` prices it, `refinement.py`
lowers it, and `independent_check.py` tests the finished fit. `model_error.py` is about how loosely
the equations are held. `simulation_watchdog.py` guards free simulations.

Shapes are given for n nodes and d states. The equations are h = D z - Φ(z) C = 0, for the state z,
the stencil D, the library Φ and the coefficients C. The state may drift from them by about one
noise level in the time τ.
"""
