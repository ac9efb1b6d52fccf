"""What a monitor says and is asked: alerts, events, the status, commands and their schemas.

It imports no DSP, so that a subscriber or a command starts quickly.
"""
