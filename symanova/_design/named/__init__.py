"""The layouts that the option `layout` names: their sizes, the conditions on those, and their cells."""
