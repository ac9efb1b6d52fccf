"""An oximeter's readings: their course, and checks on them."""
