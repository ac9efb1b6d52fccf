"""The sinks that messages and alarms go to: ZeroMQ, MQTT, the dashboard and the speaker."""
