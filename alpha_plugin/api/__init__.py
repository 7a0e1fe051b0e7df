"""The public API. It validates arguments and wraps the internal objects in documented classes."""
