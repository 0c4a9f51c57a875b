"""The steps of a fit. `pipeline.py` lists them in order."""
