"""The linear system of one SQP step, and the two back ends that solve it."""
