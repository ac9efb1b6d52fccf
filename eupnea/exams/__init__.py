"""Short examinations, from files or live. They give measurements and flags, never a diagnosis."""
