"""How bytes and samples reach a driver: a serial port, a pseudo-terminal or a player."""
