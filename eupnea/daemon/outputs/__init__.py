"""The sinks that messages and alarms go to: ZeroMQ, MQTT, dashboard, speaker and phones."""
