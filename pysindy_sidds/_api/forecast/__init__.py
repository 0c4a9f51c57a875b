"""Forecast with a band. `forecast.py` lists the steps, and `kept.py` is what a fit keeps for it."""
