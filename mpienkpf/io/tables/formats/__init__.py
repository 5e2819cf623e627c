"""Files of observations that are not plain tables: described formats, and all that follows CF."""
