from waveform.runtime.pacing import BackOff


def test_the_pause_doubles_up_to_its_limit_however_long_the_failures_last():
    back_off = BackOff(first_s=0.5, longest_s=3.0)
    assert [back_off.pause_s(n) for n in (1, 2, 3, 4, 10**6)] == [0.5, 1.0, 2.0, 3.0, 3.0]
