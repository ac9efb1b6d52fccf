"""Where messages and alarms go: ZeroMQ, MQTT and the speaker."""
