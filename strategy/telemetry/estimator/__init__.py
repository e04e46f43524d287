"""Estimates where the car is, its charge, and how the car and the weather differ from the case.

Read `ekf.py` for the state vector and the filter's equations, then `Estimator._step` for the order of one step.
The process and measurement models are in `position.py`, `charge.py`, `load.py` and `sun.py`.
"""
