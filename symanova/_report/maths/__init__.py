"""From SymPy to a tree of typeset mathematics."""
