"""The steps by which the rows of a table become the summaries of its cells."""
