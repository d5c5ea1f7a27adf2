"""The evidence on which wide_columns decides: what columns are called, and what they hold."""
