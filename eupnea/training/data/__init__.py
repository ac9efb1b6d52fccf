"""Recordings with their labels and people: the public sets, and a user's own folder."""
