"""The nodes on which a differential equation is enforced, and the operators on them."""
