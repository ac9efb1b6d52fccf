"""Reaches people in other rooms: notifications of alarms, and the heartbeat."""
