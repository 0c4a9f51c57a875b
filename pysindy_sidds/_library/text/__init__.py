"""Terms and equations as text.

Every module here imports SymPy, which is slow, so the others import them only when there is text.
"""
