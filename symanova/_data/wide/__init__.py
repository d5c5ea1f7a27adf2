"""Tables with a column for each occasion or group: which columns hold the response, and their long form."""
