"""A live recording of someone at rest, who is told how it is going."""

from collections.abc import Callable, Mapping

from eupnea.exams.sources import LiveSource, Signal

FIRST_LOOK_S = 20.0


def record_at_rest(
    source: LiveSource,
    say: Callable[[str], None],
    prompts: Mapping[float, str],
    longest_s: float,
    is_flat: Callable[[Signal], bool],
    is_complete: Callable[[Signal], bool] = lambda _: False,
) -> Signal:
    """`prompts` go by the second at which each is due. A flat sensor ends it at the first look."""
    waiting = sorted([(FIRST_LOOK_S, "The signal is arriving."), *prompts.items()])

    def enough(signal: Signal) -> bool:
        if is_complete(signal):
            return True
        while waiting and waiting[0][0] <= signal.duration_s:
            due_s, prompt = waiting.pop(0)
            if due_s == FIRST_LOOK_S and is_flat(signal):
                return True
            say(prompt)
        return False

    signal = source.record(longest_s, enough)
    say("Done.")
    return signal
