"""Terms and equations as text. Importing a module of this folder imports SymPy, so the front does it late."""
