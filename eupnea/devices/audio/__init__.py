"""Sound inputs, through PortAudio."""
