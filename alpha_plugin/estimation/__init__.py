"""The model with labels, the contracts for estimators and factors, and the rolling engine."""
