"""The solver layer: one SQP loop over two KKT back ends.

The constraint h = D z - Φ(z) C has the Jacobian A = [K, L], with K = -Φ ⊗ I for the
coefficients and L = D ⊗ I - J for the state. With W = 1/γ, the stabilized KKT system is
the Gauss-Newton system of ``misfit + hᵀ W h``, and its state block is H = M + Lᵀ W L.
"""
