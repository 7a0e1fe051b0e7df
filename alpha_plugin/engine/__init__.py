"""Define the interfaces of estimators and factors, and compute signals on rolling windows."""
