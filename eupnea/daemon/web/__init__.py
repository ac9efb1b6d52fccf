"""The dashboard: a bed, its nights, and a ward of beds."""
