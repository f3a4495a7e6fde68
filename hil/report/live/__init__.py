"""A page in the browser that follows a run, or the bench, as it goes."""
