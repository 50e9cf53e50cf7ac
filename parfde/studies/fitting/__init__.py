"""Fitting a problem's parameters to measurements."""
