"""What the intervals between heartbeats say of breathing."""
