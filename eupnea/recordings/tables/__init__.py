"""CSV and its kin, from lines of text to tracks. `reader` puts the steps together."""
