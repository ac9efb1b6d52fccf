"""Every rule that can raise an alarm, and the life of an alarm once raised.

To audit them, read `watch` and `watches`; then the rules in `pauses`, `patterns`, `heart`, `limits`
and `equipment`; then `board` and `standby`. Every rule reads only the `Situation` and the limits.
Titles are in `eupnea.messages.kinds`.
"""
