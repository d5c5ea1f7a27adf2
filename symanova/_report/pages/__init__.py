"""The page of each result: what its document says, in no particular format."""
