"""Importance sampling, for p-values too small for plain simulation. `tilting` is the way in."""
