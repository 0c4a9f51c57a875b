"""Minimize the objective over the state and the other unknowns, by one SQP loop.

`problem.py` defines the objective, and `sqp.py` holds the loop of sequential quadratic programming.
`kkt/` computes each step from the Karush-Kuhn-Tucker system, by one of two back ends, and
`acceptance/` decides how much of it to take.

The symbols are the paper's. z is the state and y the data, P samples the state, and M is the
noise's precision. C holds the coefficients of the library's terms Φ, and D is the derivative.

The constraint h = D z - Φ(z) C has the Jacobian A = [K, L], with K = -Φ ⊗ I for the coefficients
and L = D ⊗ I - J for the state, where J is the Jacobian of the right sides. With W = 1/γ, the
stabilized KKT system is the Gauss-Newton system of ``misfit + hᵀ W h``, and its state block is
H = M + Lᵀ W L. Eliminating the state from it leaves the Schur complement S.
"""
