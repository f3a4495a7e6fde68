"""One reader for each layout of data. Each has `recognises(path)` and `read(path, request)`."""
