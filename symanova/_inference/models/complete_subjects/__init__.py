"""Repeated measures in which every subject has every occasion."""
