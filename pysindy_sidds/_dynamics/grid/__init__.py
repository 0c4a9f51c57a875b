"""Build the nodes on which a differential equation is enforced, and the operators on them.

The other folders work through `Grid`, in `grid.py`. It pairs a model of the noise with the `Nodes`
of `nodes.py`, which `place_nodes.py` lays out. `stencil.py` computes the weights of the operators,
and `bands.py` stores them as the solver needs them.
"""
