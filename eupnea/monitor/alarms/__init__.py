"""Every rule that can raise an alarm, and the life of an alarm once raised.

To audit them, read `kinds`, `watch` and `watches`, then the rules in `breathing`, `heart`,
`limits` and `equipment`, then `board` and `standby`. Every rule reads only the `Situation`.
"""
