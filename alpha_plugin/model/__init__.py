"""Implement the estimators and the risk model on NumPy arrays, without dates or asset names.

Shapes use N for assets, T for periods, L for characteristics (the constant included) and K for
factors. The method is Choi and Yuan's; docs/method.md has the formulas.
"""
